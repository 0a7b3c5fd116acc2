"""The public surface as lines of text, and the rule for which changes to it are allowed."""

import ast
import inspect
import json
import pkgutil
import re
from pathlib import Path
from unittest import mock

import click
import numpy as np
import pytest
from released.usage import command, write_recording

import flatloop
from flatloop.cli import main
from flatloop.identify import fit_recording

PLAIN_TYPES = (bool, int, float, str, tuple, list, dict, Path, np.ndarray)


def returned_objects():
    """Returns an example of each thing that the API returns or raises, by its released name."""
    tank = flatloop.load("tank.yaml")
    verdicts, result = tank.verify(), tank.simulate(backend="python")
    with pytest.raises(flatloop.InputError) as refusal:
        flatloop.load("tank.yaml", most=99)
    with pytest.raises(flatloop.Fault) as fault:
        tank.simulate(inputs={"demand": 11}, backend="python")
    write_recording()
    return {
        "Diagram": tank,
        "Result": result,
        "Unit": result.unit("angle"),
        "Fault": fault.value,
        "InputError": refusal.value,
        "Problem": refusal.value.problems[0],
        "Position": refusal.value.problems[0].position,
        "Verdicts": verdicts,
        "Verdict": verdicts["settles"],
        "Formula": verdicts["settles"].formulas[0],
        "Hop": verdicts["leaky"].path[0],
        "Counterexample": verdicts["gentle"].counterexample,
        "VerificationError": flatloop.VerificationError(verdicts),
        "Generated": flatloop.load("tiny.yaml").generate("c", "new"),
        "SweepResult": tank.sweep({"most": [1, 2]}, "max(level)", backend="python"),
        "Linearization": flatloop.load("part.yaml").linearize(),
        "Identification": fit_recording("recording.csv", skip="triceps"),
    }


def look_up(name, examples):
    """Finds `module:name.member` by import, and `Example.member` among the examples."""
    if ":" in name:
        return pkgutil.resolve_name(name)
    example, member = name.split(".")
    return getattr(examples[example], member)


def describe(item):
    """Returns the arguments of a callable, the type of a plain value, or else no text."""
    if inspect.isroutine(item) or inspect.isclass(item):
        try:
            signature = inspect.signature(item)
        except ValueError:  # It is built into Python.
            return ""
        bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
        return re.sub("<[^>]*>", "...", str(inspect.Signature(bare)))  # as Python can parse it
    return next((kind.__name__ for kind in PLAIN_TYPES if isinstance(item, kind)), "")


def is_compatible(old, new):
    """Says whether code that was written for the description `old` works with `new`."""
    if not (old.startswith("(") and new.startswith("(")):
        return old in ("", new)
    (old_order, old_defaults), (new_order, new_defaults) = _arguments(old), _arguments(new)
    by_position_only = len(_parse(new).posonlyargs) > len(_parse(old).posonlyargs)
    added = [name for name in new_defaults if name not in old_defaults]
    return (
        new_order[: len(old_order)] == old_order
        and not ("*" in old_defaults and new_order != old_order)
        and not by_position_only
        and old_defaults.items() <= new_defaults.items()
        and all(new_defaults[name] is not None for name in added)
    )


def _parse(signature):
    return ast.parse(f"def f{signature}: pass").body[0].args


def _arguments(signature):
    """Returns the positional names in order, and each name's default, or None if it has none."""
    args = _parse(signature)
    order = [arg.arg for arg in (*args.posonlyargs, *args.args)]
    nodes = [None] * (len(order) - len(args.defaults)) + args.defaults + args.kw_defaults
    names = order + [arg.arg for arg in args.kwonlyargs]
    defaults = {name: node and ast.unparse(node) for name, node in zip(names, nodes, strict=True)}
    return order, defaults | {s: "" for s, arg in (("*", args.vararg), ("**", args.kwarg)) if arg}


def options():
    """Returns a line for each argument, option and choice of each command."""
    # Only `main` is released, so the group of commands is caught as `main` starts it.
    collector = mock.patch.multiple("gc", freeze=mock.DEFAULT, set_threshold=mock.DEFAULT)
    with mock.patch.object(click.Group, "main", autospec=True) as run, collector:
        main()
    group = run.call_args.args[0]
    context = click.Context(group)
    commands = {name: group.get_command(context, name) for name in group.list_commands(context)}
    for study in ("paper", "population"):
        commands[f"studies.{study}"] = pkgutil.resolve_name(f"flatloop.studies.{study}:main")
    lines = []
    for name, found in {"flatloop": group, **commands}.items():
        for index, param in enumerate(found.params):
            lines += [f"{name} {line}" for line in _option_lines(param.to_info_dict(), index)]
    return lines


def _option_lines(info, index):
    facts = ["flag" if info.get("is_flag") else f"takes {info['nargs']}".replace("-1", "many")]
    facts += [key for key in ("required", "multiple") if info[key]]
    # Versions of click differ in whether no default is None or False.
    if info["default"] is not None and info["default"] is not False:
        facts.append(f"default '{info['default']}'")
    is_option = info["param_type_name"] == "option"
    for flag in info["opts"] + info["secondary_opts"] if is_option else [f"argument {index + 1}"]:
        yield f"{flag}: {', '.join(facts)}"
        yield from (f"{flag} {choice}" for choice in info["type"].get("choices", ()))


def library():
    """Returns the names that a diagram can use: shipped diagrams, block types and their keys."""
    keys = json.loads(command("schema"))["properties"]
    names = {"extends": keys["extends"]["examples"]}
    block = keys["blocks"]["additionalProperties"]
    for case in block["allOf"]:
        own = case["then"]["properties"]
        ports = [f"in.{port}" for port in own["in"].get("properties", ())]
        type_name = case["if"]["properties"]["type"]["const"]
        names[type_name] = [key for key in own if key not in block["properties"]] + ports
    return names
