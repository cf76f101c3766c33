"""Results as JUnit XML, which CI systems read."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from myoexo.files import write_whole


class Case(NamedTuple):
    group: str
    name: str
    failure: str | None
    output: str


def write_junit(cases: Iterable[Case], path: Path) -> None:
    suite = ElementTree.Element("testsuite", name="myoexo hil")
    for case in cases:
        element = ElementTree.SubElement(suite, "testcase", classname=case.group, name=case.name)
        if case.failure:
            ElementTree.SubElement(element, "failure", message=case.failure)
        ElementTree.SubElement(element, "system-out").text = case.output
    suite.set("tests", str(len(suite)))
    suite.set("failures", str(len(suite.findall("*/failure"))))
    write_whole(path, ElementTree.tostring(suite, "utf-8", xml_declaration=True))
