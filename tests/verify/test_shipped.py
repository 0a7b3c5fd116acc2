"""The shipped controller, the paper's slips, and a second solver's opinion of their proofs."""

import cvc5
import pytest
from claims import THOROUGH, rerun

import flatloop
from flatloop.verify.export import export_obligations
from support import invoke

SLIPS = ("slip_printed_basis", "slip_frozen_state", "slip_explicit_step")
IN_FLOATS = ("comfortable", "exo_attainable", "exo_limited")
MORE = ("thrusters", "allocation_steps", "elbow_controller_compensated", "elbow") * THOROUGH


def second_opinion(path):
    solver = cvc5.Solver(cvc5.TermManager())
    solver.setOption("rlimit-per", "5000000")
    parser = cvc5.InputParser(solver)
    parser.setStringInput(
        cvc5.InputLanguage.SMT_LIB_2_6,
        path.read_text().replace("(set-info :status unsat)", ""),
        path.name,
    )
    answer = ""
    while not (command := parser.nextCommand()).isNull():
        answer += command.invoke(solver, parser.getSymbolManager())
    return answer.strip()


@pytest.mark.parametrize("name", ["elbow_controller", "servo", "incubator", *SLIPS, *MORE])
def test_it_passes_strictly_and_cvc5_confirms_every_step(tmp_path, name):
    verdicts = flatloop.load(name).verify(
        strict=True, counterexamples=tmp_path / "found", cache=False
    )
    assert verdicts, str(verdicts)
    assert all(check.obligations for check in verdicts if check.verdict == "proved")
    limits = [check for check in verdicts if check.name.split(".")[-1] in IN_FLOATS]
    assert len(limits) == 3 * name.startswith("elbow")
    assert all(check.arithmetic == ("reals", "double", "float32") for check in limits)
    refuted = [check for check in verdicts if check.verdict == "refuted"]
    assert len(refuted) == (name in (*SLIPS, "elbow"))
    for check in refuted:
        rerun(check)
    count = export_obligations(verdicts, tmp_path / "proofs")
    answers = {path.name: second_opinion(path) for path in (tmp_path / "proofs").iterdir()}
    assert len(answers) == count
    assert {name: answer for name, answer in answers.items() if answer != "unsat"} == {}


def test_cvc5_can_disagree(tmp_path):
    (tmp_path / "false.smt2").write_text(
        "(set-logic QF_LRA)(declare-const x Real)(assert (> x 1.0))(check-sat)"
    )
    assert second_opinion(tmp_path / "false.smt2") == "sat"


def test_a_gain_of_nearly_one_on_an_allocator_output_fails(write, tmp_path):
    variant = write("""
        extends: elbow_controller
        blocks:
          commanded: {in: {exo: 0.99*allocator.exo}}
        checks: {flexor_bounded: null, extensor_bounded: null}
    """)
    result = invoke("verify", variant, "--brief", "--counterexamples", tmp_path / "found")
    assert result.exit_code == 1 and "refuted invisible (FAILED" in result.stdout
