"""Seeded random diagrams, with nesting, rates, delays and every operator."""

import random

import yaml

from flatloop.model.ir.operators import FUNCTIONS

# Arguments that keep a function inside its domain. Now and then they are left out, to get faults.
_TAMED = {"sqrt": "abs({})", "log": "1 + abs({})", "asin": "sin({})", "acos": "cos({})"}
_FORMS = (
    "({} + {})", "({} - {})", "({} * {})", "(-{})", "({} / (2 + sin({})))", "({})^2",
    "(1 + abs({}))**0.7", "({} < {})", "({} <= {})", "({} > {})", "({} >= {})", "({} == {})",
    "({} != {})", "({} > 0 and {} < 1)", "({} < 0 or {} > 1)", "(not {} > 0)",
    "({} if {} > 0.1 else {})", "sum([{}, {}])", "dot([{}, 1], [2, {}])", "[{}, {}][1]",
)  # fmt: skip
_WILD = ("({} / {})", "(({}) ^ ({}))", "exp(400 * {})", "(1e200 * {} * 1e200 * {})")


def expression(rng, names, depth, wild):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice([*names, *names, "pi", str(round(rng.uniform(-2, 2), 2))])
    if rng.random() < wild:
        form = rng.choice([*_WILD, *(f"{name}({{}})" for name in _TAMED), "mod({}, {})"])
    elif rng.random() < 0.5:
        form = rng.choice(_FORMS)
    else:
        name = rng.choice(sorted(FUNCTIONS))
        args = [_TAMED.get(name, "{}")] * FUNCTIONS[name].arity
        args = {"mod": ["{}", "-1.5 - cos({})"], "exp": ["tanh({})"]}.get(name, args)
        form = f"{name}({', '.join(args)})"
    return form.format(*(expression(rng, names, depth - 1, wild) for _ in range(form.count("{}"))))


def _block(rng, sources, wild, base):
    def formula(names):
        return f"clamp({expression(rng, names, 3, wild)}, -3, 3)"

    kind = rng.choice(["static", "der", "der", "next", "delay", "unit_delay", "noise"])
    block = {"in": {"u": formula(sources)}}
    if kind == "delay":
        block |= {"type": "transport_delay", "delay": f"{6 * base * rng.randint(1, 2)} ms"}
    elif kind == "unit_delay":
        block |= {"type": "unit_delay", "initial": 0.5}
    elif kind == "noise":
        block = {"type": "noise", "seed": rng.randrange(100)}
    else:
        own = ["u", "k", "t"] + ["x"] * (kind != "static")
        block |= {"type": "equations", "out": {"y": formula(own)}}
        if kind != "static":
            block |= {
                "state": {"x": round(rng.uniform(-1, 1), 2)},
                kind: {"x": formula([*own, "y"])},
            }
    return block


def random_files(seed, wild=0.0):
    """Documents by file name. `main.yaml` is the top; it has the input `u` and the param `k`."""
    rng, files = random.Random(seed), {}

    def diagram(name, depth, base):
        blocks, sources = {}, ["u", "k", "t"]
        for index in range(rng.randint(2, 4)):
            factor = rng.choice([None, None, 1, 2, 3])
            if depth and rng.random() < 0.3:
                inner = f"{name}_{index}"
                diagram(inner, depth - 1, base * (factor or 1))
                block = {"use": f"{inner}.yaml", "in": {"u": f"tanh({rng.choice(sources)})"}}
            else:
                block = _block(rng, sources, wild, base)
            if factor:
                block["period"] = f"{base * factor} ms"
                block["offset"] = f"{base * rng.choice([0, 0, 1, 4])} ms"
            blocks[f"b{index}"] = block
            sources.append(f"b{index}.y")
        states = [f"{key}.x" for key, block in blocks.items() if "state" in block]
        for block in blocks.values():  # feedback, through states only
            if states and "in" in block and "use" not in block:
                block["in"]["u"] += f" - 0.5*{rng.choice(states)}"
        files[f"{name}.yaml"] = {
            "format": 1,
            "step": "1 ms",
            "duration": "40 ms",
            "solver": rng.choice(["rk4", "euler"]),
            "params": {"k": {"value": 0.5, "range": [-1, 1]}},
            "inputs": {"u": {"range": [-1, 1], "default": 0.25}},
            "blocks": blocks,
            "outputs": {"y": sources[-1]} | {s.replace(".", "_"): s for s in sources[3:] + states},
        }

    diagram("main", 2, 1)
    return files


def with_events(files, seed):
    """Adds jumps, starts from the first input, and `enable` to the blocks of random files."""
    rng = random.Random(seed)
    for block in (block for document in files.values() for block in document["blocks"].values()):
        if "der" in block and rng.random() < 0.5:
            block["next"] = {"x": rng.choice(["clamp(x, -0.3, 0.3)", "0.1 if t == 0.012 else x"])}
        if "use" not in block and "in" in block and ".x" not in block["in"]["u"]:
            block |= {"state": {"x": "u"}} if "state" in block else {}
            block |= {"initial": "t + u"} if "delay" in block["type"] else {}
        if rng.random() < 0.3:
            block["enable"] = {"while": "u > -0.4", "otherwise": rng.choice(["hold", "reset"])}
    return files


def save(files, folder, shuffle_seed=None):
    folder.mkdir(exist_ok=True)
    for name, document in files.items():
        blocks = list(document["blocks"].items())
        if shuffle_seed is not None:
            random.Random(shuffle_seed).shuffle(blocks)
        text = yaml.safe_dump(document | {"blocks": dict(blocks)}, sort_keys=False, width=10**6)
        (folder / name).write_text(text)
    return folder / "main.yaml"
