"""What a wheel would hold, without building one. `make installs` builds and installs it."""

import ast
import re
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions

import grimp
from installs import CHECKOUT, files_in
from packaging.requirements import Requirement

SETTINGS = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
PACKAGE = CHECKOUT / "myoexo"
FILES = {CHECKOUT / name for name in files_in(PACKAGE) if not re.search(r"/\.|~$", name)}
MODULES = {path for path in FILES if path.suffix == ".py"}


def test_every_file_that_is_not_a_module_ships():
    patterns = SETTINGS["tool"]["setuptools"]["package-data"]["myoexo"]
    shipped = {path for pattern in patterns for path in PACKAGE.glob(pattern)}
    assert shipped == FILES - MODULES
    assert {"py.typed", "elbow.toml", "myoexo_bridge.ino", "index.html", "report.html"} <= {
        path.name for path in shipped
    }


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def test_the_dependencies_are_those_that_the_package_imports():
    project, homes = SETTINGS["project"], packages_distributions()
    # Those of `formats` are imported by name, in recordings/formats/extras.py.
    extras = project["optional-dependencies"]
    lines = project["dependencies"] + extras["pi"] + extras["opensim"]
    tops = {name.partition(".")[0] for path in MODULES for name in imported(path)}
    outside = tops - sys.stdlib_module_names - {"myoexo"}
    used = {homes.get(top, [top])[0].lower().replace("_", "-") for top in outside}
    assert used == {line.partition(">=")[0] for line in lines}


def test_the_ranges_leave_out_what_fails_on_a_pi():
    project = SETTINGS["project"]
    lines = project["dependencies"] + project["optional-dependencies"]["pi"]
    ranges = {each.name: each.specifier for each in map(Requirement, lines)}
    assert "21.0.0" not in ranges["pyarrow"]  # an illegal instruction on a Cortex-A72
    assert "3.7" not in ranges["spidev"]  # no open_path
    assert "cobs" not in ranges  # no aarch64 wheel


def test_no_folder_is_a_hall():
    sizes = Counter(path.parent for path in MODULES if path.name != "__init__.py")
    assert {folder.name: size for folder, size in sizes.items() if size > 16} == {}


def test_no_import_runs_in_a_circle():
    """Those inside functions and those for the type checker count too."""
    graph = grimp.build_graph("myoexo", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(MODULES)
