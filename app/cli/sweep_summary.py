"""What `flatloop sweep` prints when it is done."""

from __future__ import annotations

import shlex
from collections import Counter

import numpy as np

from flatloop.model.display import printable, show_instant
from flatloop.report.sweep_page import describe_run, headline, spread, unit_text
from flatloop.runtime.sweep.plan import setting_text
from flatloop.runtime.sweep.result import SweepResult


def summary(result: SweepResult) -> str:
    lines, width = [f"{result.name}: {headline(result)}"], max(map(len, result.metrics))
    if not result.faulted.all():
        lines.append(f"  {'':{width}}{'lowest':>13}{'median':>13}{'highest':>13}")
        for name in result.metrics:
            numbers = "".join(f"{x + 0.0:13.6g}" for x in spread(result, name))
            lines.append(f"  {name:{width}}{numbers}  {unit_text(result, name)}".rstrip())
        first = result.metrics[0]
        for word, find in (("lowest", np.nanargmin), ("highest", np.nanargmax)):
            lines.append(f"  {word} {first}: {describe_run(result, int(find(result[first])))}")
    return "\n".join(printable(line) for line in lines)


def fault_summary(result: SweepResult) -> str:
    run, counts = int(np.nanargmin(result["fault_time"])), Counter(result["fault"][result.faulted])
    where = ", ".join(f"{count} in '{name}'" for name, count in counts.most_common(5))
    where += ", ..." * (len(counts) > 5)
    settings = (f"{n}={setting_text(float(result[n][run]), result.unit(n))}" for n in result.params)
    return "\n".join(
        [
            printable(f"fault: {counts.total()} of {len(result.faulted)} runs stopped: {where}"),
            f"  The earliest, at {show_instant(result['fault_time'][run])}, had "
            + " ".join(f"--set {shlex.quote(setting)}" for setting in settings),
            "  Their metrics are left empty. The other runs are not affected.",
        ]
    )
