"""An FMU for FMI 2.0 co-simulation: its description, its sources and its archive."""

from __future__ import annotations

import hashlib
import io
import re
import uuid
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from xml.etree import ElementTree as Xml

from flatloop.codegen.precision import LARGEST_FLOAT32, NEAREST
from flatloop.codegen.targets.c.line_wrapping import wrapped
from flatloop.codegen.targets.c.package import CLoop
from flatloop.codegen.targets.printer import render
from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.analysis.inputs import resting_value
from flatloop.model.ir.model import Model, ModelInput, ModelOutput, Tunable
from flatloop.model.units import SECOND, Unit, si_unit

_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")  # in the order of a Dimension
_NOT_IN_XML = re.compile("[^ -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True)
class _Variable:
    name: str
    causality: str
    item: ModelInput | ModelOutput | Tunable

    @property
    def start(self) -> Fraction | None:
        if isinstance(self.item, ModelOutput):
            return None
        return (
            resting_value(self.item)
            if isinstance(self.item, ModelInput)
            else exact_value(self.item.value)
        )

    @property
    def is_whole(self) -> bool:
        return isinstance(self.item, ModelInput) and self.item.is_whole

    @property
    def variability(self) -> str:
        """A master may interpolate a continuous input, and holds a discrete one."""
        if self.causality == "parameter":
            return "tunable"
        return "discrete" if self.is_whole else "continuous"

    @property
    def range(self) -> dict[str, Fraction]:
        ends = (
            {}
            if isinstance(self.item, ModelOutput)
            else {"min": self.item.low, "max": self.item.high}
        )
        return {key: exact_value(end) for key, end in ends.items() if end}


def slave_file(model: Model) -> str:
    return f"{model.name}_fmu.c"


def fmu_sources(loop: CLoop, model: Model, generator: str) -> tuple[str, dict[str, str]]:
    """Returns the text of modelDescription.xml, and the C sources."""
    variables, context = _variables(model), loop.context()
    unsigned = _description(model, variables, generator, "") + context["fingerprint"]
    guid = f"{{{uuid.UUID(bytes=hashlib.sha256(unsigned.encode()).digest()[:16])}}}"

    def converted(reference: int) -> str:
        value = f"values[{reference}]"
        if not loop.precision.suffix:
            return value
        variable = variables[reference - 1]
        low = max(variable.range.get("min", -LARGEST_FLOAT32), -LARGEST_FLOAT32)
        high = min(variable.range.get("max", LARGEST_FLOAT32), LARGEST_FLOAT32)
        way = loop.directions.get(getattr(variable.item, "symbol", ""), NEAREST)
        narrowed = f"narrowed({value}, {float(low)!r}, {float(high)!r}, {way})"
        # Rounding to a float must not turn 1.00000001 into a whole number.
        return f"floor({value}) == {value} ? {narrowed} : NAN" if variable.is_whole else narrowed

    context |= {
        "identifier": model.name,
        "guid": guid,
        "seconds": repr(float(model.step)),
        "starts": ["0.0", *(repr(float(variable.start or 0)) for variable in variables)],
        "converted": converted,
        # The master's logger reads % as printf does, and # as the start of a value reference.
        "fault_texts": [re.sub("[%#]", "_", text) for text in context["fault_texts"]],
    }
    slave = wrapped(render("fmu/slave.c.j2", **context))
    sources = {**loop.sources, slave_file(model): slave}
    return _description(model, variables, generator, guid), sources


def archive(files: Mapping[str, bytes]) -> bytes:
    """Packs the files into a zip with no dates, so that the same files give the same bytes."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as zipped:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o100644 << 16
            zipped.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _variables(model: Model) -> list[_Variable]:
    """Lists the variables by their value references, from 1. In FMI they share one name space."""
    kinds: dict[str, tuple[ModelInput | ModelOutput | Tunable, ...]] = {
        "input": model.inputs,
        "output": model.outputs,
        "parameter": model.parameters,
    }
    taken, variables = {"t"}, []
    for causality, items in kinds.items():
        for item in items:
            name = f"{causality}:{item.name}" if item.name in taken else item.name
            taken.add(name)
            variables.append(_Variable(name, causality, item))
    return variables


def _description(model: Model, variables: list[_Variable], generator: str, guid: str) -> str:
    root = Xml.Element("fmiModelDescription", fmiVersion="2.0", modelName=model.name, guid=guid)
    root.attrib |= _described(model.description) | {"generationTool": generator}
    abilities = (
        "canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions",
        "canGetAndSetFMUstate", "canSerializeFMUstate",
    )  # fmt: skip
    slave = Xml.SubElement(root, "CoSimulation", modelIdentifier=model.name)
    slave.attrib |= dict.fromkeys(abilities, "true")
    Xml.SubElement(Xml.SubElement(slave, "SourceFiles"), "File", name=slave_file(model))
    _define_units(root, [si_unit(SECOND), *(v.item.unit for v in variables if v.item.unit)])
    categories = Xml.SubElement(root, "LogCategories")
    for category in ("logStatusWarning", "logStatusError"):
        Xml.SubElement(categories, "Category", name=category)
    times = {"startTime": Fraction(0), "stopTime": model.duration, "stepSize": model.step}
    Xml.SubElement(root, "DefaultExperiment", _numbers(times))

    listed = Xml.SubElement(root, "ModelVariables")
    time = Xml.SubElement(listed, "ScalarVariable", name="t", valueReference="0")
    time.attrib |= {"causality": "independent", "variability": "continuous"}
    Xml.SubElement(time, "Real", unit="s")
    for reference, variable in enumerate(variables, 1):
        _declare(listed, reference, variable)

    structure = Xml.SubElement(root, "ModelStructure")
    # Indices count from 1. With no `dependencies`, an output may depend on every input.
    indices = [str(i) for i, v in enumerate(variables, 2) if v.causality == "output"]
    for kind in ("Outputs", "InitialUnknowns") if indices else ():
        unknowns = Xml.SubElement(structure, kind)
        for index in indices:
            Xml.SubElement(unknowns, "Unknown", index=index)
    Xml.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{Xml.tostring(root, "unicode")}\n'


def _declare(parent: Xml.Element, reference: int, variable: _Variable) -> None:
    unit = variable.item.unit
    declared = Xml.SubElement(parent, "ScalarVariable", name=variable.name)
    declared.attrib |= {
        "valueReference": str(reference),
        "causality": variable.causality,
        "variability": variable.variability,
        **_described(variable.item.description),
    }
    real = Xml.SubElement(declared, "Real", _numbers({"start": variable.start, **variable.range}))
    if unit:
        real.set("unit", _text(unit.si))
        if not unit.is_si:
            real.set("displayUnit", _text(unit.text))


def _define_units(root: Xml.Element, units: list[Unit]) -> None:
    listed, defined = Xml.SubElement(root, "UnitDefinitions"), dict[str, Xml.Element]()
    for unit in {(_text(unit.si), _text(unit.text)): unit for unit in units}.values():
        name, powers = _text(unit.si), unit.dimension.powers
        if name not in defined:
            defined[name] = Xml.SubElement(listed, "Unit", name=name)
            if all(power.denominator == 1 for power in powers):  # FMI has no others
                pairs = zip(_BASE_UNITS, powers, strict=True)
                Xml.SubElement(defined[name], "BaseUnit", {b: str(p) for b, p in pairs if p})
        if not unit.is_si:
            factor = repr(1 / unit.factor)
            Xml.SubElement(defined[name], "DisplayUnit", name=_text(unit.text), factor=factor)


def _numbers(values: Mapping[str, Fraction | None]) -> dict[str, str]:
    return {key: repr(float(value)) for key, value in values.items() if value is not None}


def _described(description: str) -> dict[str, str]:
    return {"description": _text(description)} if description else {}


def _text(text: str) -> str:
    return " ".join(_NOT_IN_XML.sub(" ", text).split())
