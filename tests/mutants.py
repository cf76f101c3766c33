"""Removes each guard in turn, and checks that a test which passed then fails.

python tests/mutants.py [--quick] [parts of guards' names or paths]

The guards are in mutants.txt. With --quick, only those run whose tests need no compiling.
"""

import ast
import gc
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import NamedTuple

import pytest

ROOT = Path(__file__).resolve().parents[1]
# These test files step one stage at a time, which is quicker as plain Python than compiling it.
UNCOMPILED = re.compile(r"stage_\w+|envelope_limits|motion|leader_guard|drive_and_timing_guards")
LONGEST_UNCOMPILED_S = 120
# A mutant whose own code fails in one of these ways is a mistake in the table, and shows nothing.
MISTAKES = re.compile(
    r"^(?!\S*/test_\w+\.py:)\S+:\d+: \S*(Name|UnboundLocal|Attribute|Type|Typing)Error",
    re.MULTILINE,
)


class Mutant(NamedTuple):
    name: str
    path: str
    guard: str  # as it stands in the file
    source: str  # of the whole file, without the guard
    tests: str  # a test file's name, without `test_` and `.py`
    word: str


@cache
def mutants():
    """Raises ValueError, naming every entry that does not apply."""
    table, found, mistakes = Path(__file__).with_suffix(".txt").read_text(), [], []
    lines = (line for line in table.splitlines() if line and not line.startswith("#"))
    for line in lines:
        if " | " not in line:
            path = line
            continue
        name, test = line.split(" | ")
        try:
            guard, source = mutate((ROOT / path).read_text(), next(lines).strip())
            found.append(Mutant(name, path, guard, source, *test.split()))
        except (OSError, SyntaxError, ValueError) as error:
            mistakes.append(f"{path}, {name}: {error}")
    if mistakes:
        raise ValueError("\n".join(mistakes))
    return found


def _parsed(text):
    (statement,) = ast.parse(text).body
    return statement.value if isinstance(statement, ast.Expr) else statement


def _is_wild(pattern):
    return isinstance(pattern, ast.Constant) and pattern.value is ...


def _matches(pattern, node):
    if _is_wild(pattern):
        return True
    if type(pattern) is not type(node):
        return False
    if isinstance(pattern, list):
        if pattern and _is_wild(pattern[-1]):
            node = node[: len(pattern)]
        return len(pattern) == len(node) and all(map(_matches, pattern, node))
    if isinstance(pattern, ast.AST):
        return all(_matches(value, getattr(node, key)) for key, value in ast.iter_fields(pattern))
    return pattern == node


@cache
def _nodes(source, function):
    if function is None:
        return list(ast.walk(ast.parse(source)))
    functions = (node for node in _nodes(source, None) if isinstance(node, ast.FunctionDef))
    return [node for each in functions if each.name == function for node in ast.walk(each)]


def mutate(source, change):
    """The text that `function: old => new` matches, and the source with it replaced."""
    if not (parts := re.fullmatch(r"(?:(\w+): )?(.+) => (.+)", change)):
        raise ValueError(f"`{change}` does not read `old => new`")
    function, old, new = parts.groups()
    pattern, replacement = _parsed(old), _parsed(new)
    found = [node for node in _nodes(source, function) if _matches(pattern, node)]
    if len(found) != 1:
        raise ValueError(f"`{old}` occurs {len(found)} times")
    (node,), lines = found, source.encode().splitlines(keepends=True)
    if _matches(replacement, node):
        raise ValueError(f"`{new}` changes nothing")
    before = b"".join(lines[: node.lineno - 1]) + lines[node.lineno - 1][: node.col_offset]
    after = lines[node.end_lineno - 1][node.end_col_offset :] + b"".join(lines[node.end_lineno :])
    text = f"({new})" if isinstance(replacement, ast.expr) else new
    return ast.get_source_segment(source, node), before.decode() + text + after.decode()


@cache
def _file_of(tests):
    found = [str(path.relative_to(ROOT)) for path in ROOT.glob(f"tests/**/test_{tests}.py")]
    if len(found) != 1:
        raise ValueError(f"{len(found)} files are named test_{tests}.py")
    return found[0]


def _pytest(folder, *arguments, **environment):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments]
    environment = os.environ | {"PYTHONPATH": str(folder)} | environment
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def tests_of(chosen):
    """Each mutant's tests, as pytest names them. Raises ValueError if one has none."""
    files = sorted({_file_of(mutant.tests) for mutant in chosen})
    run = _pytest(ROOT, "--collect-only", *files, NUMBA_DISABLE_JIT="1")
    if run.returncode:
        raise ValueError(run.stdout + run.stderr)
    collected, found = [line.partition("::") for line in run.stdout.splitlines()], {}
    for mutant in chosen:
        file = _file_of(mutant.tests)
        found[mutant] = tuple(
            f"{file}::{name}" for path, _, name in collected if path == file and mutant.word in name
        )
    if lacking := [mutant.name for mutant, tests in found.items() if not tests]:
        raise ValueError(f"No test is collected for: {'; '.join(lacking)}")
    return found


def _codes(code):
    yield code.co_qualname, code
    for constant in code.co_consts:
        if isinstance(constant, CodeType) and not constant.co_name.startswith("<"):
            yield from _codes(constant)


class Uncompiled:
    """Imports the project once. Each run is a fork, in which one file's functions are replaced.

    So a guard that these tests cover must be in a function, and not a module's constant.
    """

    def __init__(self, scratch, chosen):
        os.environ["NUMBA_DISABLE_JIT"], self.scratch = "1", scratch
        os.chdir(ROOT)
        sys.path.insert(0, str(ROOT))
        files = sorted({_file_of(mutant.tests) for mutant in chosen})
        pytest.main(["--collect-only", "-p", "no:terminal", "-o", "addopts=", *files])
        del os.environ["NUMBA_DISABLE_JIT"]
        self.functions = {}
        for each in gc.get_objects():
            if type(each) is FunctionType:
                self.functions.setdefault(each.__code__.co_filename, []).append(each)
        self.files = {Path(name).resolve(): name for name in self.functions}
        gc.freeze()

    def _replace(self, mutant):
        file = self.files[(ROOT / mutant.path).resolve()]
        codes = dict(_codes(compile(mutant.source, file, "exec")))
        for function in self.functions[file]:
            function.__code__ = codes.get(function.__code__.co_qualname, function.__code__)

    def run(self, tests, mutant=None):
        log = self.scratch / "log"
        if not (child := os.fork()):
            code = pytest.ExitCode.INTERNAL_ERROR
            try:
                os.environ["NUMBA_DISABLE_JIT"] = "1"
                signal.alarm(LONGEST_UNCOMPILED_S)
                sys.stdout = sys.stderr = log.open("w", buffering=1)
                if mutant:
                    self._replace(mutant)
                code = pytest.main(["-qs", "-p", "no:cacheprovider", *_options(self), *tests])
            finally:
                os._exit(code)
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), log.read_text()


class Compiled:
    """Each run is a new process, in a copy of the project."""

    def __init__(self, scratch, _chosen):
        ignore = shutil.ignore_patterns(".*", "__pycache__", "sessions", "build")
        self.scratch, self.copy = scratch, shutil.copytree(ROOT, scratch / "copy", True, ignore)

    def run(self, tests, mutant=None):
        if not mutant:
            run = _pytest(self.copy, *_options(self), *tests)
            return run.returncode, run.stdout
        file = self.copy / mutant.path
        source, stat = file.read_text(), file.stat()
        file.write_text(mutant.source)
        try:
            run = _pytest(self.copy, *_options(self), *tests, PYTHONDONTWRITEBYTECODE="1")
        finally:
            file.write_text(source)
            os.utime(file, ns=(stat.st_atime_ns, stat.st_mtime_ns))  # keeps its compiled kernels
        return run.returncode, run.stdout


def _options(runner):
    return "-x", "--tb=line", "--basetemp", str(runner.scratch / "tests")


def _outcome(passes, runner, tests, mutant):
    if not passes(tests):
        return "UNPROVEN"  # its tests fail with the guard in place
    code, output = runner.run(tests, mutant)
    if code == pytest.ExitCode.OK:
        return "SURVIVED"
    if code == pytest.ExitCode.TESTS_FAILED and "FAILED" in output and not MISTAKES.search(output):
        return "caught"
    print(output[-1000:], file=sys.stderr)
    return "BROKEN"


def main():
    words = [word for word in sys.argv[1:] if word != "--quick"] or [""]
    chosen = [each for each in mutants() if any(w in each.name or w in each.path for w in words)]
    quick = [each for each in chosen if UNCOMPILED.fullmatch(each.tests)]
    slow = [each for each in chosen if each not in quick and "--quick" not in sys.argv]
    if not quick + slow:
        return "No guard has such a name or path."
    tests, outcomes = tests_of(quick + slow), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault("KEEP_CALIBRATIONS", scratch)
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        for kind, group in (Uncompiled, quick), (Compiled, slow):
            runner = group and kind(Path(scratch), group)
            passes = cache(lambda names, runner=runner: runner.run(names)[0] == pytest.ExitCode.OK)
            for mutant in group:
                outcomes[outcome := _outcome(passes, runner, tests[mutant], mutant)] += 1
                print(f"{outcome:10}{mutant.name}", flush=True)
    print(f"{outcomes['caught']} of {outcomes.total()} removed guards were caught")
    return int(outcomes["caught"] < outcomes.total())


if __name__ == "__main__":
    sys.exit(main())
