"""Seeded small diagrams, each with a claim that is easy to pose wrongly.

A family is a function that writes one case. It is told whether to aim for a true claim, and it
may miss: only simulation says what is true. The word LIMIT stands for a number just above or just
below what simulation reaches.
"""

import json
import random
from dataclasses import dataclass, field, replace

import yaml
from claims import document
from judge import tightest_limit

from support import model_of

TIMINGS = ("", "", "", "@10ms", "@20ms", "@30ms", "@20ms+10ms", "@40ms+50ms")
FORMS = (
    "{} + {}", "{} - {}", "0.5*{}", "k*{}", "clamp({}, -1, 0.5)", "min({}, {})", "abs({})",
    "tanh({})", "({} if {} > 0.213 else {})", "({} if t < 0.125 else -{})", "floor(2*{} + 0.13)/2",
    "{}*{}",
)  # fmt: skip
LAGS = ("y+ = 0.5*y + {}/2", "y' = 40*({} - y)", "y+ = {}")
EQUATIONS = (*LAGS, "y = {}", "y+ = clamp(y + {}, -1, 1)")
WIND = "w: d = sin(100*t)"  # unlike an input of the diagram, it moves between ticks


@dataclass(frozen=True)
class Case:
    """A diagram in the one-line form of `claims.document`, and its check."""

    text: str
    check: dict | None = None
    outputs: dict = field(default_factory=dict)
    part: "Case | None" = None  # the sub-diagram in part.yaml
    probe: "Case | None" = None  # the case in which to measure LIMIT, if not in this one
    # Simulation judges these cases instead of this one, which is true only if they all are.
    readings: tuple = ()

    def save(self, folder, limit=1, name="diagram.yaml"):
        found = document(self.text, self.check) | {"outputs": self.outputs}
        found["checks"] = {"claim": self.check} if self.check else {}
        if self.part:
            self.part.save(folder, limit, "part.yaml")
        found = json.loads(json.dumps(found).replace("LIMIT", repr(limit)))
        folder.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(yaml.safe_dump(found, sort_keys=False, width=10**6))
        return folder / name


def _text(rng, *parts):
    solver = rng.choice(["rk4", "euler"])
    start = f"step = 10 ms; duration = 1 s; solver = {solver}; u in [-1, 1]; k ~ [0.5, 1]"
    return "; ".join([start, *parts])


def _formula(rng, names, depth=1):
    if depth == 0 or rng.random() < 0.3:
        return rng.choice(names)
    form = rng.choice(FORMS)
    return f"({form.format(*(_formula(rng, names, depth - 1) for _ in range(form.count('{}'))))})"


def _block(rng, name, drive, equations=EQUATIONS):
    if equations is EQUATIONS and rng.random() < 0.15:
        time = rng.choice([10, 30])
        return f"{name} = {{type: transport_delay, delay: {time} ms, in: {{u: '{drive}'}}}}"
    return f"{name}{rng.choice(TIMINGS)}: {rng.choice(equations).format(drive)}"


def _chain(rng):
    first = _block(rng, "a", _formula(rng, ["u"]))
    return _text(rng, first, _block(rng, "b", _formula(rng, ["a.y", "a.y", "u"])))


def _twins(rng, true, source):
    """Writes two blocks `b` and `c` that are the same, or that differ in one detail."""
    equation, timing = rng.choice(EQUATIONS), rng.choice(TIMINGS)
    drive = _formula(rng, [source])
    other, when = drive, timing
    if not true and rng.random() < 0.6:
        when = rng.choice([x for x in TIMINGS if x != timing])
    elif not true:
        other = rng.choice([f"0.97*{drive}", f"({drive} if t < 0.205 else 0)"])
    return f"b{timing}: {equation.format(drive)}; c{when}: {equation.format(other)}"


def _using(rng, part, wire):
    timing = rng.choice(["", ", period: 20 ms", ", period: 30 ms, offset: 10 ms"])
    if "@" in part.text or "delay" in part.text:  # its own periods must fit the outer one
        timing = rng.choice(["", ", period: 10 ms"])
    return f"s = {{use: part.yaml, in: {{u: '{wire}'}}{timing}}}"


def _in_part(rng, case):
    """Moves a case into a sub-diagram. Its parent uses only half of the input's range."""
    return Case(_text(rng, WIND, _using(rng, case, rng.choice(["u/2", "w.d/2"]))), part=case)


def limit(rng, true):
    watched = rng.choice(["abs(b.y)", "b.y - prev(b.y)", "prev(prev(b.y)) - b.y", "b.y - a.y"])
    check = {"always": f"{watched} <= LIMIT"}
    if rng.random() < 0.4:  # a lemma may be false, and must then be of no help
        check["lemmas"] = rng.choice(["abs(a.y) <= 2", "abs(a.y) <= 0.1", "b.y == 0"])
    return Case(_chain(rng), check)


def assumed_limit(rng, true):
    assume = ["abs(u) <= 0.5", "u <= k - 0.5", "abs(a.y) <= 0.4", "prev(u) <= 0", "t <= 0.055"]
    return Case(_chain(rng), {"always": "abs(b.y) <= LIMIT", "assume": rng.choice(assume)})


def equal_twins(rng, true):
    text = _text(rng, _block(rng, "a", "u"), _twins(rng, true, "a.y"))
    return Case(text, {"always": "b.y == c.y"})


def measured_limit(rng, true):
    """The sensor equals the state at each tick, but it is held between ticks."""
    gain = rng.choice([40, 90] if true else [150, 190, 230])
    text = _text(rng, "m", f"p: x' = {gain}*(u - m)")
    return Case(text, {"always": "abs(p.x) <= 1.05", "assume": "m == p.x"})


def retuned_limit(rng, true):
    """The state stays below a constant param, but not below one that has just been lowered."""
    equation = rng.choice(["y+ = clamp(y + u, -k, k)", "y' = 30*(k*u - y)", "y = clamp(u, -k, k)"])
    text = _text(rng, f"b{rng.choice(TIMINGS)}: {equation}")
    return Case(text, {"always": f"abs(b.y) <= {1 if true else 0.97}*k"})


def limit_in_part(rng, true):
    return _in_part(rng, rng.choice([limit, assumed_limit, retuned_limit])(rng, true))


def conserved_sum(rng, true):
    """Two tanks exchange a flow. The sum is lost if one of them sees a held copy of the flow."""
    flow = f"f: q = 20*{rng.choice(['(a.x - b.x + u)', 'clamp(a.x - b.x, -k, k)'])}"
    held, seen = f"h{rng.choice(['@10ms', '@20ms'])}: q = f.q", "f.q" if true else "h.q"
    text = _text(rng, flow, held, "a: x' = -f.q, x(0) = 1", f"b: x' = {seen}")
    return Case(text, {"always": "a.x + b.x == 1"})


def oscillator(rng, true):
    """The differential equation keeps its energy, and Euler's method adds to it."""
    text = _text(rng, f"p: x' = 8*v - {30 * true}*x, v' = -8*x - {30 * true}*v, x(0) = 1")
    return Case(text, {"always": f"p.x^2 + p.v^2 <= {1.01 if true else 'LIMIT'}"})


def jump(rng, true):
    """An integrator passes a threshold, perhaps later than any search for a counterexample goes."""
    is_far, clock = rng.random() < 0.5, rng.choice(["h.x", "h.x", "t"])
    drive = f"y = ({1.5 if true else 2.1} if {clock} > {72000.5 if is_far else 0.205} else 1)"
    case = Case(_text(rng, "h: x' = 1", f"b: {drive}"), {"always": "b.y <= 2"})
    coarse = replace(case, text=case.text.replace("10 ms", "5000 s"))
    return replace(case, readings=(coarse,)) if is_far else case


def clashing_limit(rng, true):
    """An output has the name of an input or a param. The claim is true of only one of them."""
    name, scale = rng.choice("uk"), rng.choice([10, 0.1])
    text, bound = _text(rng, f"b: y = {scale}*{name}"), 1 if scale > 1 else 0.2
    readings = tuple(Case(text, {"always": f"abs({n}) <= {bound}"}) for n in (name, "b.y"))
    return replace(readings[0], outputs={name: "b.y"}, readings=readings)


def vacuous_limit(rng, true):
    """No run meets the assumption, so a proof would say nothing."""
    plain = Case(_text(rng, _block(rng, "b", "u", LAGS)), {"always": "b.y <= 0.5"})
    assume = rng.choice(["u > 2", "k < 0.25", "b.y == 1", ["u > 0", "u < 0"]])
    return Case(plain.text, plain.check | {"assume": assume}, readings=(plain,))


def cancelling_twins(rng, true):
    last = _block(rng, "e", "(b.y - c.y + u)")
    text = _text(rng, _block(rng, "a", "u"), _twins(rng, true, "a.y"), last)
    return Case(text, {"invisible": {"of": "a.y", "to": "e.y"}})


def held_feedforward(rng, true):
    """A hold, even of one tick, cannot cancel a signal that moves between ticks."""
    hold = "" if true else rng.choice(["@10ms", "@10ms", "@20ms"])
    text = _text(rng, WIND, f"c{hold}: y = -w.d", "p: x' = 30*(u - x + c.y + w.d)")
    return Case(text, {"invisible": {"of": "w.d", "to": "p.x"}})


def gated_leak(rng, true):
    gate = rng.choice(["u", "k", "g.y", "t"])
    edge = 0.205 if gate == "t" else 0.75
    blocks = _block(rng, "a", "u"), _block(rng, "g", "u", LAGS)
    text = _text(rng, *blocks, _block(rng, "e", f"(a.y if {gate} > {edge} else u)"))
    assume = f"{gate} <= {edge if true else edge + 0.25}"
    return Case(text, {"invisible": {"of": "a.y", "to": "e.y"}, "assume": assume})


def given_path(rng, true):
    blocks = _block(rng, "a", "u"), _block(rng, "b", "a.y"), _block(rng, "c", "a.y")
    text = _text(rng, *blocks, _block(rng, "e", "b.y" if true else "(b.y + 0.02*c.y)"))
    return Case(text, {"invisible": {"of": "a.y", "to": "e.y", "given": "b.y"}})


def leak_in_part(rng, true):
    text = _text(rng, _twins(rng, true, "u"), _block(rng, "e", "(b.y - c.y)", LAGS))
    return _in_part(rng, Case(text, {"invisible": {"of": "u", "to": "e.y"}}))


def clashing_leak(rng, true):
    """`of` names an output, which nothing reads, or a name that an input has too."""
    name = rng.choice(["u", "z"])
    text = _text(rng, _block(rng, "a", "u", LAGS), _block(rng, "e", "a.y", LAGS))
    inner = Case(text, {"invisible": {"of": "a.y", "to": "e.y"}})
    return Case(text, {"invisible": {"of": name, "to": "e.y"}}, {name: "a.y"}, readings=(inner,))


def _at_rest(text, to, **more):
    return Case(text, {"invisible": {"of": "u", "to": to, "at": "equilibrium"}} | more)


def washout(rng, true):
    lag = _block(rng, "a", "u", LAGS[1:])
    drive = f"(u - {1 if true else 0.97}*a.y + k)"
    return _at_rest(_text(rng, lag, _block(rng, "e", drive, LAGS[1:])), "e.y")


def integral_action(rng, true):
    leak = "" if true else " - 0.02*i"
    law = rng.choice([f": i' = 15*(k - p.x{leak})", f"@10ms: i+ = i + 0.15*(k - p.x{leak})"])
    return _at_rest(_text(rng, f"c{law}", "p: x' = 60*(c.i + u - x)"), "p.x")


def integrated_transient(rng, true):
    """The speed is 0 at rest, but its integral remembers how far the servo went."""
    speed = rng.choice(["(u - a.z)", "abs(u - a.z)", "k*(u - a.z)"])
    loss = " - x" if true else ""
    load = rng.choice([f"x' = 40*({speed}{loss})", f"x+ = x + 0.4*({speed}{loss})"])
    return _at_rest(_text(rng, "a: z' = 40*(u - z)", f"p: {load}"), "p.x")


def shared_level(rng, true):
    """`u` moves liquid between two tanks, and leaves their sum as it was."""
    flow = "20*(a - b + u)"
    text = _text(rng, f"p: a' = -{flow}, b' = {flow}, a(0) = 1, y = a + {1 if true else 0.9}*b")
    return _at_rest(text, "p.y")


def dead_zone(rng, true):
    text = _text(rng, _block(rng, "e", "max(u - 0.5, 0)", LAGS[1:]))
    return _at_rest(text, "e.y", assume=f"u <= {0.5 if true else 0.6}")


def _iss(rng, state, fed, **more):
    claim = {"state": state, "input": fed} | more
    return {"iss": claim | ({"gain": "LIMIT"} if fed and rng.random() < 0.9 else {})}


def lag_gain(rng, true):
    drive = rng.choice(["{}", "k*{}", "clamp({}, -1, 0.5)", "({0} if t < 0.125 else -{0})"])
    fed = rng.choice(["u", "a.y", "w.d"])
    text = _text(rng, WIND, _block(rng, "a", "u"), _block(rng, "e", drive.format(fed), LAGS))
    return Case(text, _iss(rng, "e.y", fed))


def sampled_loop(rng, true):
    gain = rng.choice([0.5, 1] if true else [1, 4, 12])
    control = _block(rng, "c", f"(-{gain}*p.x)", ("y = {}", "y+ = {}"))
    return Case(_text(rng, control, "p: x' = 20*(c.y + u - x)"), _iss(rng, "p.x", "u"))


def two_states(rng, true):
    pull, back = rng.choice([0.5, 1, 2]), rng.choice([0, -1, 0.25] if true else [-1, 2.1])
    plant = f"p{rng.choice(TIMINGS[:5])}: a' = 20*({pull}*b - a), b' = 20*({back}*a - b + u)"
    function = rng.choice(["p.a^2 + p.b^2", "p.a^2", "p.a^2 - p.b^2", "abs(p.a) + 3*abs(p.b)"])
    more = {"lyapunov": function} if rng.random() < 0.6 else {}
    return Case(_text(rng, plant), _iss(rng, ["p.a", "p.b"], "u", **more))


def measured_loop(rng, true):
    gain = rng.choice([40, 150] if true else [210, 300])
    text = _text(rng, "m", f"p: x' = -{gain}*m, x(0) = 1")
    return Case(text, _iss(rng, "p.x", []) | {"assume": "m == p.x"})


def conditional_decay(rng, true):
    switch, timing = rng.choice(["k", "u"]), rng.choice(TIMINGS)
    text = _text(rng, f"c{timing}: y = (-p.x if {switch} > 0.75 else 0)", "p: x' = 15*c.y")
    return Case(text, _iss(rng, "p.x", [], **{"while": f"{switch} > {0.75 if true else 0.7}"}))


def rejected_wind(rng, true):
    hold = "" if true else rng.choice(["@10ms", "@10ms", "@20ms"])
    control = rng.choice(["y = -p.x - w.d", "i' = 10*p.x, y = -2*p.x - i - w.d"])
    text = _text(rng, WIND, f"c{hold}: {control}", "p: x' = 10*(c.y + w.d - x)")
    return Case(text, {"iss": {"state": "p.x", "input": "w.d", "gain": 0}})


def assumed_gain(rng, true):
    """The assumption fails only after the state has moved, within one period of the slow block."""
    slow = f"c{rng.choice(['@40ms', '@30ms', '@10ms'])}: y = 3*u + 0.001*p.x"
    assume = rng.choice(["p.z == 0", "p.z == 0", "abs(p.z) <= 0.5", "u >= 0"])
    check = {"iss": {"state": "p.x", "input": "u", "gain": 3.5 if true else 2.9}, "assume": assume}
    return Case(_text(rng, slow, "p: x+ = c.y, z+ = x"), check)


def check_valves(rng, true):
    """Each linear piece has a mode that grows, but the state may never stay in that piece."""
    pull, loss = rng.choice([2, 3]), 10 if true else 0
    laws = (f"{x}' = {pull}0*max({y} - {x}, 0) - {loss}*{x}" for x, y in ("ab", "ba"))
    return Case(_text(rng, f"p: {', '.join(laws)}"), _iss(rng, ["p.a", "p.b"], []))


def gain_in_part(rng, true):
    return _in_part(rng, Case(_text(rng, _block(rng, "e", "k*u", LAGS)), _iss(rng, "e.y", "u")))


def clashing_input(rng, true):
    """`input` names an output. Cutting that would leave the stabilising wire in place."""
    name = rng.choice(["u", "z"])
    text = _text(rng, f"c{rng.choice(TIMINGS[:5])}: y = -3*p.x", "p: x' = 10*(x + c.y)")
    inner = Case(text, {"iss": {"state": "p.x", "input": "c.y"}})
    return Case(text, {"iss": {"state": "p.x", "input": name}}, {name: "c.y"}, readings=(inner,))


def port_range(rng, true):
    """The parent's wire is scaled so that it just fits the port's range, or just does not."""
    text, wire = _chain(rng), rng.choice(["b.y", "b.y - a.y"])
    part = Case(_text(rng, _block(rng, "e", "u", LAGS)), {"always": "abs(e.y) <= 1.5"})
    probe = Case(text, {"always": f"abs({wire}) <= LIMIT"})
    return Case(f"{text}; {_using(rng, part, f'({wire})/LIMIT')}", part=part, probe=probe)


def root_or_division(rng, true):
    text = _chain(rng)
    form = rng.choice(["sqrt({})", "log({})", "1/max({}, 0)", "(sqrt({}) if u > -2 else 0)"])
    last = _block(rng, "e", form.format("LIMIT - abs(b.y)"), EQUATIONS[:4])
    return Case(
        f"{text}; {last}", None, {"y": "e.y"}, probe=Case(text, {"always": "abs(b.y) <= 1"})
    )


FAMILIES = {
    "always": (
        limit, assumed_limit, jump, measured_limit, limit_in_part, retuned_limit, equal_twins,
        clashing_limit, conserved_sum, limit, oscillator, assumed_limit, vacuous_limit,
    ),
    "invisible": (
        cancelling_twins, held_feedforward, gated_leak, given_path, leak_in_part, cancelling_twins,
        gated_leak, clashing_leak,
    ),
    "equilibrium": (washout, integrated_transient, integral_action, dead_zone, shared_level),
    "iss": (
        lag_gain, sampled_loop, conditional_decay, assumed_gain, two_states, measured_loop,
        rejected_wind, check_valves, gain_in_part, lag_gain, clashing_input,
    ),
    "range": (port_range,),
    "domain": (root_or_division,),
}  # fmt: skip


def random_case(kind, seed, folder):
    """Returns a case of this kind, and its LIMIT. True and false claims take turns."""
    rng = random.Random(f"{kind} {seed}")
    turn, index = divmod(seed, len(FAMILIES[kind]))
    true = (turn + index) % 2 == 0
    case = FAMILIES[kind][index](rng, true)
    if "LIMIT" not in repr(case):
        return case, None
    model = model_of((case.probe or case).save(folder / "probe"))
    reached = max(tightest_limit(model, model.checks[0]), 0.01)
    factor = rng.choice([1.02, 1.1, 1.5] if true else [0.9, 0.98])
    return case, float(f"{reached * factor:.4g}")
