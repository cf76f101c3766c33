"""More thresholds do not make the core safer, so their number has a bound."""

import ast
from pathlib import Path

from myoexo import controller

# Codes, the sizes of tables, and the mains' period.
NOT_TUNED = {
    "NOTHING",
    "CHANNEL",
    "FIRST_KNOT_DEG",
    "KNOTS",
    "PARTS",
    "HUM_STRIDE",
    "MAINS_PERIOD_S",
}


def tuned_numbers():
    """Each constant that has a number of its own, and whether a comment goes with it."""
    root = Path(controller.__file__).parent
    for path in (
        path for part in ("safety", "motion", "limb") for path in root.glob(f"{part}/*.py")
    ):
        lines = path.read_text().splitlines()
        for node in ast.parse("\n".join(lines)).body:
            if not isinstance(node, ast.Assign) or "range(" in ast.unparse(node):
                continue
            if any(type(getattr(each, "value", "")) in (int, float) for each in ast.walk(node)):
                names = {each.id for each in ast.walk(node.targets[0]) if hasattr(each, "id")}
                explained = "#" in lines[node.lineno - 1] or lines[node.lineno - 2].startswith("#")
                yield from ((name, explained) for name in names - NOT_TUNED if name.isupper())


def test_the_core_has_at_most_120_tuned_numbers_and_each_has_its_reason():
    found = list(tuned_numbers())
    assert [name for name, explained in found if not explained] == []
    assert 0 < len(found) <= 120
