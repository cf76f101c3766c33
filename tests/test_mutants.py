"""The table of mutants still fits the source and the tests. No mutant runs here."""

import ast

import mutants
import pytest

SOURCE = """
def one(a, b):
    return clip(
        a,  # in °
        -b,
        b,
    ) > 3 and (a < b)

def two(a, b):
    return a < b
"""


def test_every_entry_applies_and_parses():
    for mutant in mutants.mutants():
        ast.parse(mutant.source)


def test_every_entry_has_a_name_of_its_own():
    names = [mutant.name for mutant in mutants.mutants()]
    assert [name for name in names if names.count(name) > 1] == []


def test_every_entry_names_a_test_that_is_collected():
    assert all(mutants.tests_of(mutants.mutants()).values())


@pytest.mark.parametrize("change", [{"tests": "missing"}, {"word": "missing"}])
def test_an_entry_that_names_no_test_is_an_error(change):
    with pytest.raises(ValueError, match=r"named test_missing|No test is collected"):
        mutants.tests_of([mutants.mutants()[0]._replace(**change)])


@pytest.mark.parametrize(
    ("change", "left"),
    [
        ("clip(a, -b, b) => a or b", "(a or b) > 3 and a < b"),
        ("clip(a, ...) > ... => True", "True and a < b"),
        ("one: a<b => False", "clip(a, -b, b) > 3 and False"),
    ],
)
def test_a_pattern_matches_whatever_the_layout(change, left):
    one, two = ast.parse(mutants.mutate(SOURCE, change)[1]).body
    assert ast.dump(one.body[0].value) == ast.dump(ast.parse(left, mode="eval").body)
    assert ast.unparse(two.body[0]) == "return a < b"


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ("a > b => False", "0 times"),
        ("clip(a, -b) => a", "0 times"),
        ("three: a < b => False", "0 times"),
        ("a < b => False", "2 times"),
        ("-b => (-b)", "changes nothing"),
        ("a < b", "does not read"),
    ],
)
def test_a_pattern_that_does_not_change_exactly_one_place_is_an_error(change, error):
    with pytest.raises(ValueError, match=error):
        mutants.mutate(SOURCE, change)
