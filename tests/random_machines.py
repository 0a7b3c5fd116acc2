"""Seeded random state machines, and an interpreter for them that shares no code with flatloop."""

import random
from dataclasses import dataclass
from fractions import Fraction

import yaml

STEP = Fraction(1, 100)


@dataclass
class Machine:
    """Guards and outputs are text that both flatloop and Python read."""

    keys: dict
    period: int
    offset: int

    def text(self):
        block = {"type": "state_machine", "in": {"a": "a", "b": "b"}, **self.keys}
        if self.period > 1:
            block |= {"period": f"{10 * self.period} ms", "offset": f"{10 * self.offset} ms"}
        shown = ["state", "time", "y", *self.keys["states"]]
        document = {
            "format": 1,
            "step": "10 ms",
            "duration": "1 s",
            "inputs": {name: {"range": [0, 3]} for name in "ab"},
            "blocks": {"m": block},
            "outputs": {name: f"m.{name}" for name in shown},
        }
        return yaml.safe_dump(document, sort_keys=False)

    def run(self, inputs):
        """Yields the outputs at each tick. Time is exact."""
        states = self.keys["states"]
        state, entered = self.keys.get("initial", next(iter(states))), self.offset
        row = dict.fromkeys(["state", "time", "y", *states], 0)
        for tick, (a, b) in enumerate(zip(inputs["a"], inputs["b"], strict=True)):
            if tick >= self.offset and (tick - self.offset) % self.period == 0:
                seen = {"a": a, "b": b, "time": float((tick - entered) * STEP)}
                for transition in self.keys["transitions"]:
                    others = [name for name in states if name != transition["to"]]
                    if state in transition.get("from", others) and eval(transition["when"], seen):
                        state, entered, seen["time"] = transition["to"], tick, 0
                        break
                y = eval((states[state] or self.keys)["out"]["y"], seen)
                row = {"state": list(states).index(state), "time": seen["time"], "y": y}
                row |= {name: name == state for name in states}
            yield row


def random_machine(seed):
    rng = random.Random(seed)
    names = [f"s{n}" for n in range(rng.randint(2, 6))]

    def guard():
        tests = [
            f"{rng.choice('ab')} {rng.choice(['>', '<', '=='])} {rng.randint(0, 3)}",
            f"time >= {rng.randint(1, 9) / 100}",
            f"a + b > {rng.randint(2, 6)}",
        ]
        return rng.choice([" and ", " and ", " or "]).join(rng.sample(tests, rng.randint(1, 2)))

    def transition():
        sources = rng.sample(names, rng.randint(1, 2))
        return {"to": rng.choice(names), "when": guard()} | (
            {"from": sources} if rng.random() < 0.8 else {}
        )

    outputs = ["a", "2*time + b", "7", "a - b"]
    keys = {
        "states": {x: rng.choice([None, {"out": {"y": rng.choice(outputs)}}]) for x in names},
        "out": {"y": rng.choice(outputs)},
        "transitions": [transition() for _ in range(rng.randint(len(names), 3 * len(names)))],
    }
    period = rng.choice([1, 1, 3])
    offset = rng.randint(0, 2) * (period > 1)
    return Machine(keys if offset else keys | {"initial": rng.choice(names)}, period, offset)


def random_inputs(seed, ticks):
    """Whole numbers that often stay as they are, so that time passes in a state."""
    rng, inputs = random.Random(seed), {"a": [0], "b": [0]}
    for values in inputs.values():
        for _ in range(ticks - 1):
            values.append(rng.randint(0, 3) if rng.random() < 0.2 else values[-1])
    return inputs
