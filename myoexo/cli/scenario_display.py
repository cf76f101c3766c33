"""Showing what scenarios and campaigns found."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from myoexo.cli.output import print_table
from myoexo.files import write_whole
from myoexo.hil.faults.judge import Outcome

_COLUMNS = ("safe after, ms", "beyond range, °", "speed, % of limit", "torque, % of limit")


def line(outcome: Outcome) -> str:
    if outcome.failures:
        figures = "; ".join(map(str, outcome.failures))
        return f"FAILED  {outcome.name:28} {figures}\n        again: {outcome.again}"
    first, *others = outcome.checks
    shown = [first, *(check for check in others if check.most == math.inf)]
    return f"ok      {outcome.name:28} {'; '.join(map(str, shown))}"


def print_worst(outcomes: Sequence[Outcome]) -> None:
    kinds = defaultdict(list)
    for outcome in outcomes:
        kinds[outcome.kind].append(outcome)
    rows: list[Sequence[object]] = [("fault", "runs", "failed", *_COLUMNS)]
    for kind, group in sorted(kinds.items()):
        checks = [check for outcome in group for check in outcome.checks]
        worst = [
            max((round(c.value, 1) for c in checks if c.name.endswith(column)), default=None)
            for column in _COLUMNS
        ]
        rows.append((kind, len(group), sum(bool(each.failures) for each in group), *worst))
    print_table(rows)


def as_dict(outcome: Outcome) -> dict[str, object]:
    return asdict(outcome) | {"passed": not outcome.failures}


def save_junit(outcomes: Sequence[Outcome], path: Path) -> None:
    failed = sum(bool(each.failures) for each in outcomes)
    suite = Element("testsuite", name="myoexo hil", tests=str(len(outcomes)), failures=str(failed))
    for outcome in outcomes:
        case = SubElement(suite, "testcase", classname=outcome.kind, name=outcome.name)
        if outcome.failures:
            SubElement(case, "failure", message="; ".join(map(str, outcome.failures)))
        SubElement(case, "system-out").text = "\n".join([*map(str, outcome.checks), outcome.again])
    write_whole(path, tostring(suite, "utf-8", xml_declaration=True))
