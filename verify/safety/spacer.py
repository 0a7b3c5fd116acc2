"""The program that runs Spacer, z3's engine for IC3/PDR, on the three Horn clauses of a loop."""

from __future__ import annotations

from typing import Any

import z3

from flatloop.verify.solver.worker import serve

_INVARIANT = "invariant"
# Without these, the invariant would be over other variables than the state.
_AS_WRITTEN = {f"xform.{name}": False for name in ("slice", "inline_linear", "inline_eager")}


def answer(
    sorts: list[str], rules: list[dict[str, Any]], steps: int, is_global: bool
) -> dict[str, Any]:
    """Returns an invariant as a tree, or the states on the way to one that breaks the claim.

    Each rule has a script, and the names of the state in its body and in its head, or None.
    """
    context = z3.Context(rlimit=steps)
    kinds = [getattr(z3, f"{sort}Sort")(context) for sort in sorts]
    invariant = z3.Function(_INVARIANT, *kinds, z3.BoolSort(context))
    failure = z3.Function("failure", z3.BoolSort(context))
    engine = z3.Fixedpoint(ctx=context)
    engine.set(engine="spacer", **_AS_WRITTEN, **{"spacer.global": is_global})
    engine.register_relation(invariant, failure)
    for rule in rules:
        body, head = (
            names and invariant(*map(z3.Const, names, kinds))
            for names in (rule["body"], rule["head"])
        )
        facts = [*z3.parse_smt2_string(rule["script"], ctx=context)]
        facts += [] if body is None else [body]
        clause = z3.Implies(z3.And(*facts, context), failure() if head is None else head)
        bound = [z3.Const(n, getattr(z3, f"{s}Sort")(context)) for n, s in rule["sorts"].items()]
        engine.add_rule(z3.ForAll(bound, clause))
    status = engine.query(failure())
    if status == z3.unsat:
        return {"status": "safe", "invariant": _tree(engine.get_cover_delta(-1, invariant))}
    if status == z3.sat:
        return {"status": "unsafe", "states": _states(engine.get_answer())}
    return {"status": "unknown"}


def _tree(term: Any) -> Any:
    """A state variable is its index, a literal is text, and an operation is a list."""
    if z3.is_var(term):
        return z3.get_var_index(term)
    if z3.is_true(term) or z3.is_false(term):
        return str(int(z3.is_true(term)))
    if z3.is_int_value(term) or z3.is_rational_value(term):
        return term.as_string()
    return [term.decl().name(), *map(_tree, term.children())] if z3.is_app(term) else ["?"]


def _states(proof: Any) -> list[list[Any]]:
    """Follows the derivation of the failure back to the start. Each step ends in its fact."""
    states = []
    while proof is not None:
        *premises, fact = proof.children()
        if z3.is_app(fact) and fact.decl().name() == _INVARIANT:
            states.append([_tree(value) for value in fact.children()])
        steps = (x for x in premises if x.decl().kind() == z3.Z3_OP_PR_HYPER_RESOLVE)
        proof = next(steps, None)
    return states[::-1]


if __name__ == "__main__":
    serve(answer)
