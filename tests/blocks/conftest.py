import numpy as np
import pytest

import flatloop


@pytest.fixture
def sampled(write):
    """Runs one block with a period, on one sample of the input u for each period."""

    def run(block, period, u, *, nested=False, backend="python", head="", port="u"):
        body = f"{block}, in: {{{port}: u}}"
        if nested:
            inner = f"{head}\ninputs: {{u: {{}}}}\nblocks: {{b: {{{body}}}}}\noutputs: {{y: b.y}}"
            write(inner, "inner.yaml")
            body = "use: inner.yaml, in: {u: u}"
        path = write(
            f"{head}\nstep: {period}\ninputs: {{u: {{default: 0}}}}\n"
            f"blocks: {{b: {{{body}, period: {period}}}}}\noutputs: {{y: b.y}}"
        )
        duration, inputs = f"{len(u) - 1}*{period}", {"u": np.asarray(u, float)}
        return flatloop.load(path).simulate(duration, inputs=inputs, backend=backend)["y"]

    return run
