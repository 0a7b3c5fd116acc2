"""A JSON Schema of the diagram format, for completion in editors.

It describes one file, and a variant's file is incomplete by itself, so nothing is required and
anything may be null. `flatloop check` is the judge.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from flatloop.catalogue.pages import docstring, meaning
from flatloop.model import block
from flatloop.model.block import Block, Declared, Parameter, Setting
from flatloop.model.elaborate import checks
from flatloop.model.elaborate.check_reader import INVISIBLE_KEYS, ISS_KEYS
from flatloop.model.elaborate.enable import ENABLE_KEYS, OTHERWISE
from flatloop.model.elaborate.equations_block import SECTIONS
from flatloop.model.elaborate.force import PERTURB_KEYS
from flatloop.model.elaborate.instances import SOLVERS
from flatloop.model.elaborate.interface import INPUT_TYPES
from flatloop.model.elaborate.numerical_checks import MARGINS_KEYS
from flatloop.model.elaborate.state_chart_reader import MACHINE_KEYS, STATE_KEYS, TRANSITION_KEYS
from flatloop.model.parse import load
from flatloop.report.plot_specs import PLOT_KEYS
from flatloop.runtime.deploy.settings import DEPLOY_KEYS

Schema = dict[str, Any]
_VALUE: Schema = {"type": ["string", "number", "boolean", "array", "null"]}
_ANY: Schema = {}
_TEXT: Schema = {"type": ["string", "number", "null"]}
_RANGE: Schema = {"type": ["array", "null"], "minItems": 2, "maxItems": 2}
_INPUT_TYPE = {"enum": [*INPUT_TYPES, None], "description": "Any other value is a fault."}
_HELP = {
    "format": "The version of the diagram format.",
    "name": "Names the generated files and functions. Default: the file's stem.",
    "description": "Text for drawings, reports and generated code.",
    "extends": "A diagram to start from. Keys here override its keys, and null removes one.",
    "step": "The base step, as in 1 ms.",
    "duration": "How long a run lasts.",
    "solver": "Default: rk4.",
    "params": "Constants; tunable values, with a range; and groups of them.",
    "params_from": "A file of values for the params, such as a participant's.",
    "inputs": "Fed by a parent diagram, a CSV file, or the caller of the generated code.",
    "blocks": "By name, in any order.",
    "outputs": "What is logged, and what the generated step returns.",
    "checks": "Claims for `flatloop verify` to prove.",
    "force": "Replaces a block's signal or state by an expression.",
    "initial": "Replaces a state's initial value.",
    "perturb": "Puts a gain, a delay or an offset into the wire of a signal in a loop.",
    "plots": "What reports show.",
    "deploy": "Settings for `flatloop deploy`.",
    "value": "A number, a quantity such as 20 mA, an expression, or a list.",
    "range": "[low, high]. Proofs cover all of it.",
    "unit": "As in N*m/rad.",
    "default": "Its value where nothing feeds it.",
    "size": "The length of a vector, or [rows, columns].",
    "safe": "Its value after a fault. Default: 0.",
    "type": "A block type: see `flatloop blocks`.",
    "use": "A diagram to place: a path from this file, or a shipped name.",
    "in": "The wire into each port.",
    "period": "Samples the block. A whole multiple of the step.",
    "offset": "When the block is first due.",
    "enable": "Runs the block only while this holds. Otherwise it holds, or resets.",
    "file": "A CSV file with the table, as a path from this file.",
    "like": "A group of params, which sets the parameters that are not given here.",
    "state": "Each state's initial value; in a check, the states that stay bounded.",
    "der": "Each continuous state's derivative.",
    "next": "Each discrete state's value at the next tick, or a continuous state's jump.",
    "out": "Each output's expression.",
    "states": "A state machine's states by name, each with its outputs.",
    "transitions": "In order: the first whose guard is true is taken.",
    "when": "The guard of a transition. `time` is the time in the state.",
    "always": "A condition that holds at every tick.",
    "invisible": "Whatever `of` does, `to` stays the same.",
    "iss": "Input-to-state stability.",
    "assume": "Conditions that the claim may rely on.",
    "lemmas": "Further claims that help the proof. They are proved too.",
    "hold": "Tunable params that keep their values in this proof.",
    "simulated": "A condition on metrics, as in max(abs(x)) <= 2. It is tested, not proved.",
    "margins": "The least stability margins of the loop through a signal. Tested, not proved.",
    "vary": "The range of each param or input in which the worst case is sought.",
    "expect": "Default: proved, or tested.",
}


def _object(keys: Iterable[str], special: Mapping[str, Schema] | None = None) -> Schema:
    """Returns the schema of a mapping with only these keys. `special` has the keys' own schemas."""
    known = {"range": _RANGE, "description": _TEXT, "unit": _TEXT, **(special or {})}
    properties = {
        key: ({"description": _HELP[key]} if key in _HELP else {}) | known.get(key, _VALUE)
        for key in keys
    }
    return {"type": ["object", "null"], "properties": properties, "additionalProperties": False}


def _named(item: Schema) -> Schema:
    return {"type": ["object", "null"], "additionalProperties": item}


def _choice(choices: Iterable[Any]) -> Schema:
    return {"enum": [*choices, None]}


def _declared(entry: Declared) -> Schema:
    choices = entry.choices if isinstance(entry, Setting) else ()
    text = meaning(entry) + (f", in {entry.unit}" if entry.unit else "")
    return (_choice(choices) if choices else _VALUE) | {"description": text}


def _enable() -> Schema:
    return {"anyOf": [_VALUE, _object(ENABLE_KEYS, {"otherwise": _choice(OTHERWISE)})]}


def _library_block(kind: type[Block]) -> Schema:
    entries = kind.declared.items()
    ports = {
        name: _declared(item)
        for name, item in entries
        if isinstance(item, block.Input) or getattr(item, "can_be_signal", False)
    }
    keys = {
        name: _declared(item) for name, item in entries if isinstance(item, Parameter | Setting)
    }
    common = [key for key in load.BLOCK_KEYS if key != "use"]
    common += ["file"] * (kind.type_name in load.TABLE_TYPES)
    whole = _object(
        [*common, "like", "enable", *keys],
        {"enable": _enable()} | keys | {"in": _object(ports, ports)},
    )
    return whole | {"description": docstring(kind)}


def _state_machine() -> Schema:
    values = {"in": _named(_VALUE), "out": _named(_VALUE), "enable": _enable()}
    parts = {
        "states": _named(_object(STATE_KEYS, values)),
        "initial": _TEXT | {"description": "The state at the start. Default: the first."},
        "transitions": {"type": ["array", "null"], "items": _object(TRANSITION_KEYS)},
    }
    return _object([*load.BLOCK_KEYS, "enable", *MACHINE_KEYS], values | parts)


def _block(kinds: Mapping[str, type[Block]], shipped: Iterable[str]) -> Schema:
    sections = {key: _named(_VALUE) for key in ("in", *SECTIONS)} | {"enable": _enable()}
    types = {"equations": _object([*load.BLOCK_KEYS, "enable", *SECTIONS], sections)}
    types["state_machine"] = _state_machine()
    types |= {name: _library_block(kind) for name, kind in sorted(kinds.items())}
    special = {"type": _choice(types), "use": _TEXT | {"examples": list(shipped)}}
    cases = [
        {
            "if": {"type": "object", "properties": {"type": {"const": name}}, "required": ["type"]},
            "then": schema,
        }
        for name, schema in types.items()
    ]
    common = _object([*load.BLOCK_KEYS, "enable"], special | {"in": _named(_VALUE), "enable": _ANY})
    return common | {"additionalProperties": True, "allOf": cases}


def _check() -> Schema:
    claims = {
        "invisible": _object(INVISIBLE_KEYS, {"at": _choice(["equilibrium"])}),
        "iss": _object(ISS_KEYS),
        "margins": _object(MARGINS_KEYS),
        "vary": _named(_RANGE),
        "force": _named(_VALUE),
        "expect": _choice(["proved", "tested", "refuted"]),
    }
    return _object(checks.CHECK_KEYS, claims)


def diagram_schema(kinds: Mapping[str, type[Block]], shipped: list[str]) -> Schema:
    param = {"$ref": "#/definitions/param"}
    group = _named(param) | {"propertyNames": {"not": {"enum": ["value", "range"]}}}
    sections: dict[str, Schema] = {
        "format": {"const": load.FORMAT},
        "extends": _TEXT | {"examples": shipped},
        "solver": _choice(SOLVERS),
        "params": _named(param),
        "inputs": _named(_object(load.INPUT_KEYS, {"type": _INPUT_TYPE})),
        "blocks": _named(_block(kinds, shipped)),
        "outputs": _named({"anyOf": [_VALUE, _object(load.OUTPUT_KEYS)]}),
        "checks": _named(_check()),
        "force": _named(_VALUE),
        "initial": _named(_VALUE),
        "perturb": _named(_object(PERTURB_KEYS)),
        "plots": _named({"anyOf": [_VALUE, _object(PLOT_KEYS, dict.fromkeys(PLOT_KEYS, _ANY))]}),
        "deploy": _object(DEPLOY_KEYS, dict.fromkeys(DEPLOY_KEYS, _ANY)),
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "flatloop diagram",
        **_object(load.DIAGRAM_KEYS, sections),
        "definitions": {"param": {"anyOf": [_VALUE, _object(load.PARAM_KEYS), group]}},
    }
