"""Participant files: the params of `elbow_person`, for one person."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import yaml

from flatloop.identify.muscle import Muscle, rounded_down
from flatloop.identify.sides import SIDES
from flatloop.model.display import (
    degrees,
    milliamps,
    milliseconds,
)
from flatloop.model.parse.load import FORMAT

_COLUMNS = 13  # of the recruitment table, which the muscle blocks interpolate as a spline too


class _Dumper(yaml.SafeDumper):
    """Writes a list of short items on one line, and any other list with a line for each item."""

    def represent_list(self, data: Iterable[Any]) -> yaml.SequenceNode:
        is_short = all(not isinstance(item, list | dict) and len(str(item)) < 20 for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=is_short)


_Dumper.add_representer(list, _Dumper.represent_list)


def participant_text(muscles: Mapping[str, Muscle], recordings: Mapping[str, str]) -> str:
    """Returns a participant file's text, from the muscles by side and each recording's SHA-256."""
    document = {
        "format": FORMAT,
        "description": "A participant's muscles, as fitted by flatloop identify.",
        "about": {
            "recordings": [{"file": name, "sha256": sha} for name, sha in recordings.items()],
            **{side: _about(muscles.get(side)) for side in SIDES},
        },
        "params": {side: _params(muscles.get(side)) for side in SIDES},
    }
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)


def _about(muscle: Muscle | None) -> dict[str, Any]:
    if muscle is None or muscle.fit is None:
        return {"notes": ["not calibrated, so it is never stimulated"]}
    about = {
        "muscle": muscle.name,
        "stimulations": len(muscle.fit.design.onsets),
        "held_out_r2": round(muscle.fit.r2, 3),
        "not_identified": dict(muscle.unidentified),
        "notes": list(muscle.notes),
    }
    return {key: value for key, value in about.items() if value}


def _params(muscle: Muscle | None) -> dict[str, Any]:
    """Returns the params of one side.

    The comfort limit is always included. Otherwise the diagram would use its virtual person's
    limit.
    """
    limit = {"comfort_limit": milliamps(muscle.comfort_limit if muscle else 0, "g")}
    if muscle is None or (fit := muscle.fit) is None:
        return limit
    dynamics = {
        "bandwidth": f"{fit.dynamics.bandwidth:.4g} Hz",
        "damping": round(fit.dynamics.damping, 3),
        "delay": milliseconds(fit.dynamics.delay, ".0f"),
    }
    if not muscle.comfort_limit:
        return limit | dynamics
    surface = fit.surface
    threshold, top = rounded_down(surface.threshold), rounded_down(fit.design.most_held)
    torques = surface.table(np.linspace(threshold, top, _COLUMNS), surface.angles)
    peak = torques[-1]
    # At an angle with no torque the curve is arbitrary, but it must still rise.
    straight = np.outer(np.linspace(0, 1, _COLUMNS), np.ones(len(peak)))
    recruitment = np.divide(torques, peak, out=straight, where=peak > 1e-9)
    return {
        **limit,
        "threshold": milliamps(threshold, "g"),
        "saturation": milliamps(top, "g"),
        "angles": [degrees(angle, 1) for angle in surface.angles],
        "peak_torque": [f"{torque:.3f} N*m" for torque in peak],
        "recruitment": np.abs(recruitment.T).round(3).tolist(),
        "strength": 1,
        **dynamics,
    }
