"""Verdicts as JUnit XML, which CI systems show as tests."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree import ElementTree

from flatloop.model.display import printable
from flatloop.verify.verdict import headline
from flatloop.verify.verdicts import Verdicts

_TAGS = {"failed": "failure", "unknown": "error", "warning": "skipped"}
_COUNTS = {"failed": "failures", "unknown": "errors", "warning": "skipped"}


def junit_xml(results: Sequence[Verdicts]) -> str:
    root = ElementTree.Element("testsuites", name="flatloop verify")
    for verdicts in results:
        counts = {key: str(sum(c.status == s for c in verdicts)) for s, key in _COUNTS.items()}
        suite = ElementTree.SubElement(
            root, "testsuite", counts, name=verdicts.diagram, tests=str(len(verdicts))
        )
        for check in verdicts:
            file = "".join(filter(str.isprintable, check.position.file))
            place = {"file": file, "line": str(check.position.line)}
            case = ElementTree.SubElement(
                suite, "testcase", place, classname=verdicts.diagram, name=check.name
            )
            if check.status == "passed":
                ElementTree.SubElement(case, "system-out").text = str(check)
            else:
                message = f"{check.verdict}, where {check.expect} was expected"
                if check.error or check.verdict == check.expect:
                    message = printable(headline(check))
                ElementTree.SubElement(case, _TAGS[check.status], message=message).text = str(check)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'
