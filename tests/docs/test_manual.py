"""The README and the manual, held to the product by what their own Markdown says."""

import json
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import typer
from markdown_it import MarkdownIt
from test_package import MODULES

import myoexo
from myoexo.calibration.fitting import check_method
from myoexo.cli.main import app
from myoexo.hil import staging
from myoexo.hil.scenarios import SCENARIOS
from myoexo.hil.virtual_time import rehearse
from myoexo.hil.wearers import arm, leg, movements
from myoexo.recordings.writer import write_csv
from myoexo.rig.rig_file import template, template_path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# These describe code that the reader is to add, so tests of their own follow them.
ADDING = ("adding-a-driver.md", "adding-a-model.md")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
CLI = typer.main.get_command(app)


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


# What a page holds


@cache
def tokens(page):
    blocks = MarkdownIt().enable("table").parse(page.read_text())
    return [token for block in blocks for token in (block, *(block.children or ()))]


def fences(page, *languages):
    return [t.content for t in tokens(page) if t.type == "fence" and t.info in languages]


def spans(page):
    return [token.content for token in tokens(page) if token.type == "code_inline"]


def anchors(page):
    """As GitHub makes them."""
    found = tokens(page)
    titles = (found[n + 1].content for n, t in enumerate(found) if t.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def shell_lines(page):
    return "".join(fences(page, "sh", "")).replace("\\\n", " ").splitlines()


def calls(program, lines):
    """The arguments of each line that calls it."""
    called = re.compile(rf"(?:sudo |\w+=\S+ )*(?:\.venv/bin/)?{re.escape(program)} (.*)")
    found = (called.fullmatch(line.strip()) for line in lines)
    return [tuple(shlex.split(match[1], comments=True)) for match in found if match]


def mentions(program, page):
    return calls(program, shell_lines(page) + spans(page))


def command_of(words):
    command = CLI
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        assert words[0] in command.commands, f"there is no command {words[0]}"
        command, words = command.commands[words[0]], words[1:]
    return command, list(words)


def options(command):
    own = {option for parameter in command.params for option in parameter.opts} | {"--help"}
    return own.union(*map(options, getattr(command, "commands", {}).values()))


def flags(words):
    return {word for word in words if word.startswith("--")}


def is_whole(words):
    """Not a bare name in a sentence, nor a synopsis with brackets or dots."""
    command, rest = command_of(words)
    needs_more = any(each.required for each in command.params) and "--help" not in rest
    bare = hasattr(command, "commands") and not rest
    return not (bare or re.search(r"[\[…]", " ".join(rest)) or (needs_more and not rest))


# Links and names


@each_page(PAGES)
def test_links_and_anchors_lead_somewhere(page):
    targets = [t.attrGet("href") or t.attrGet("src") for t in tokens(page)]
    for target in (each for each in targets if each and "://" not in each):
        name, _, anchor = target.partition("#")
        assert (path := page.parent / (name or page.name)).exists(), target
        assert not anchor or anchor in anchors(path), target


def test_pages_that_the_code_names_exist():
    sources = [*ROOT.glob("deploy/*"), *ROOT.glob("benchmarks/*.py"), *MODULES]
    named = {name for path in sources for name in re.findall(r"docs/[\w/-]+\.md", path.read_text())}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_readme_links_every_page():
    linked = {(token.attrGet("href") or "").partition("#")[0] for token in tokens(PAGES[0])}
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} <= linked


def test_the_architecture_page_names_every_folder_of_the_package():
    tree = fences(ROOT / "docs/developer/architecture.md", "text")[0]
    packages = pkgutil.walk_packages(myoexo.__path__, "myoexo.")
    folders = {each.name.rpartition(".")[2] for each in packages if each.ispkg}
    assert folders <= set(re.findall(r"(\w+)/", tree))


@each_page([page for page in PAGES if page.name not in ADDING])
def test_named_files_modules_and_flags_exist(page):
    folders = (
        "benchmarks calibration controller deploy docs drivers firmware_bridge hil myoexo tests"
    )
    ours = re.compile(rf"(?:{folders.replace(' ', '|')}|\.ci)/[\w./*-]*")
    scripts = [ROOT / "deploy/install.sh", *ROOT.glob("benchmarks/*.py")]
    known = options(CLI).union(*(re.findall(r"--[\w-]+", path.read_text()) for path in scripts))
    for text in spans(page) + shell_lines(page):
        for word in text.split():
            if path := ours.match(word):
                assert any(ROOT.glob(path[0].rstrip("/"))), text
        if name := re.match(r"myoexo(\.\w+)+", text):
            assert name[0] in ("myoexo.service", "myoexo.txt") or pkgutil.resolve_name(name[0]), (
                text
            )
        if text.startswith("--"):
            assert flags(text.split()) <= known, text


@each_page(PAGES)
def test_make_targets_and_pip_extras_exist(page):
    makefile = (ROOT / "Makefile").read_text()
    for words in mentions("make", page):
        for name, is_variable, _ in (word.partition("=") for word in words):
            assert (f"$({name})" if is_variable else f"\n{name}:") in makefile, words
    for words in mentions("pip", page):
        for extras in re.findall(r"\[(.*)]", " ".join(words)):
            assert set(extras.split(",")) <= PROJECT["optional-dependencies"].keys()
        assert all(f"-{PROJECT['version']}-" in word for word in words if word.endswith(".whl"))


def test_the_stated_pythons_are_the_classifiers():
    versions = [each.split()[-1] for each in PROJECT["classifiers"] if "Python ::" in each]
    assert PROJECT["requires-python"] == f">={versions[0]}"
    for page in PAGES[0], ROOT / "docs/getting-started.md":
        assert f"Python {versions[0]} to {versions[-1]}" in page.read_text()


@each_page(PAGES)
def test_commands_parse(page):
    for words in shell_and_inline_commands(page):
        command, rest = command_of(words)
        assert flags(rest) <= options(command), words
        if not is_whole(words) or flags(rest) & {"--help", "--version"}:
            assert words not in calls("myoexo", shell_lines(page)) or "--help" in rest, words
            continue
        given = command.make_context(command.name, rest).params
        if page.name in ADDING:
            continue
        if command.name == "fit":
            check_method(given["task"], given["method"])
        for name in given.get("names") or ():
            assert name in SCENARIOS or name.endswith(".toml"), words


def shell_and_inline_commands(page):
    standing_for = {"TEMPLATE": "elbow", "N": "1", "NAME": "electrode-lifted"}
    return [tuple(standing_for.get(w, w) for w in words) for words in mentions("myoexo", page)]


# The files that the pages speak of


@cache
def lifts():
    return arm.perform(arm.Build(), movements.therapy(16), 0)


@cache
def seated(seed=0):
    return leg.perform(leg.LegBuild(), leg.seated_extension(10), seed)


@cache
def rising():
    return leg.perform(leg.LegBuild(), leg.sit_to_stand(1))


def pushes(effort, angles_deg=(30, 60, 90)):
    trials = (leg.isometric(deg, way, effort) for deg in angles_deg for way in (1, -1))
    return [leg.perform(leg.LegBuild(), trial) for trial in trials]


def maximal():
    both = pushes(1, [60])
    joined = {name: np.concatenate([each[name] for each in both]) for name in both[0].channels[1:]}
    return myoexo.Recording(joined, both[0].rate_hz)


def write_markers(path):
    """A leg that rises over a fixed foot, with half a body's weight on it."""
    body = rising()
    knee = np.radians(body["knee_deg"])
    places = {"toe": (0.15, 0.02), "ankle": (0, 0.08), "knee": (0, 0.52)}
    places["hip"] = -0.45 * np.sin(knee), 0.52 + 0.45 * np.cos(knee)
    columns = {name: body[name] for name in body.channels if name.startswith("emg_")}
    columns |= {f"{n}_{a}_m": v for n, xy in places.items() for a, v in zip("xy", xy, strict=True)}
    columns |= {"ground_x_n": 0, "ground_y_n": 370, "cop_x_m": -0.05 * np.sin(knee)}
    whole = {name: values + 0 * knee for name, values in columns.items()}
    write_csv(myoexo.Recording(whole, body.rate_hz), path)


def write_counts(path):
    np.savetxt(path, np.column_stack([lifts()["emg_biceps"], lifts()["elbow_deg"] / 0.045]))


def write_c3d(path):
    c3d = pytest.importorskip("ezc3d").c3d()
    parameters = c3d["parameters"]
    parameters["POINT"]["RATE"]["value"], parameters["ANALOG"]["RATE"]["value"] = [100], [1000]
    parameters["ANALOG"]["LABELS"]["value"] = ["emg_biceps"]
    c3d["data"]["points"] = np.ones((4, 0, 200))
    c3d["data"]["analogs"] = lifts()["emg_biceps"][None, None, :2000]
    c3d.write(str(path))


def write_opensim(path):
    name, values = {
        "emg.sto": ("vas_med_r", abs(rising()["emg_vastus_medialis"])),
        "ik.mot": ("knee_angle_r", -rising()["knee_deg"]),
        "id.sto": ("knee_angle_r_moment", rising()["knee_nm"]),
    }[path.name]
    header = f"Trial\ninDegrees=yes\nendheader\ntime\t{name}"
    rows = np.column_stack([rising()["time_s"], values])
    np.savetxt(path, rows, "%.6f", "\t", header=header, comments="")


def write_opensim_folder(path):
    path.mkdir()
    for name in "emg.sto", "ik.mot", "id.sto":
        write_opensim(path / name)


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """The elbow demo's, on the virtual clock."""
    elbow, folder = template("elbow"), tmp_path_factory.mktemp("docs") / "session"
    rehearse(staging.stage(elbow, 14), staging.calibrate(elbow), folder, 14)
    return folder


@pytest.fixture
def provide(session, cli):
    """Makes, in the test's own folder, each of the named files that is a known example."""
    makers = {
        "rig.toml RIG": lambda path: shutil.copy(template_path("elbow"), path),
        "profile.json PROFILE": lambda path: shutil.copy(session / "profile.json", path),
        "first DIR sessions/monday sessions/*": lambda path: shutil.copytree(session, path),
        "trial.csv FILE": lambda path: write_csv(lifts(), path),
        "seated.csv": lambda path: write_csv(seated(), path),
        "sit-to-stand.csv": write_markers,
        "export.txt": write_counts,
        "trial.c3d": write_c3d,
        "emg.sto ik.mot id.sto": write_opensim,
        "walk/": write_opensim_folder,
    }

    def make(wanted):
        for names, maker in makers.items():
            for name in set(names.split()).intersection(wanted):
                if not Path(name).exists():
                    maker(Path(name))

    return make


# Running them

# Each of these takes minutes or waits for an operator, and has tests of its own.
ONLY_PARSED = re.compile(
    r"^(assess|bench|calibrate|pair|serve)|--web|--move|--learning-curve|^hil run( \S*latency\S*)*$"
)


def shortened(words):
    words = list(words)
    if words[0] in ("demo", "run") and "--seconds" not in words:
        words += ["--seconds", ""]
    short = {"--seconds": "0.5", "--campaign": "1"}
    return tuple(short.get(before, word) for before, word in pairwise(["", *words]))


def runnable():
    """Shortened, and without those that only leave out some of another's flags."""
    pages = [page for page in PAGES if page.name not in ADDING]
    found = {}
    for words in (words for page in pages for words in shell_and_inline_commands(page)):
        if is_whole(words) and not ONLY_PARSED.search(" ".join(words)):
            words = shortened(words)
            same = tuple(
                re.sub(r"^(RIG|rig\.toml|DIR|first|sessions/monday)$", "", w) for w in words
            )
            found[same] = words

    def covers(words, other):
        head = next((n for n, word in enumerate(other) if word.startswith("--")), len(other))
        more = flags(other) < flags(words) and "--help" not in words
        return more and words[:head] == other[:head] and words[head].startswith("--")

    return [words for key, words in found.items() if not any(covers(k, key) for k in found)]


def only_too_slow(printed):
    """Whether `check` failed this computer for its timing alone, as it should a busy one."""
    failed = re.search(r"^Failed: (.*)\.$", printed, re.M)
    timed = {"sample rate", "lost frames", "clock drift", "loop timing"}
    return bool(failed) and set(failed[1].split(", ")) <= timed


def needs_devices(words):
    return words[0] in ("check", "home", "run") or words[:2] == ("hil", "serve")


@pytest.mark.parametrize("words", [w for w in runnable() if not needs_devices(w)], ids=" ".join)
@pytest.mark.long
def test_a_command_runs(words, cli, provide):
    provide([word for before, word in pairwise(words) if before != "--out"])
    code, printed, said = cli(*words)
    assert code == 0, printed + said
    assert printed


@pytest.mark.long
def test_the_commands_for_a_rig_run_on_its_emulation(cli):
    commands = [words for words in runnable() if needs_devices(words)]
    (serve,) = {words[:3] for words in commands if words[0] == "hil"}
    shutil.copy(template_path("elbow"), serve[2])
    program = [sys.executable, "-m", "myoexo", *serve, "--json"]
    with subprocess.Popen(program, stdout=subprocess.PIPE, text=True) as server:
        try:
            served = json.loads("".join(server.stdout.readline() for _ in range(4)))
            for name, _, *rest in (words for words in commands if words[0] != "hil"):
                rest += ["--empty"] * (name == "home")
                if "--profile" in rest:
                    rest[rest.index("--profile") + 1] = served["profile"]
                code, printed, said = cli(name, served["rig"], *rest)
                assert code == 0 or only_too_slow(printed), printed + said
        finally:
            server.terminate()


def only(recording, *names):
    return myoexo.Recording({name: recording[name] for name in names}, recording.rate_hz)


# The variables that a page's examples take for granted.
GIVEN = {
    "angle-auto.md": lambda: {"recording": seated(), "other": seated(1)},
    "elbow-angle-hill.md": lambda: {"recording": lifts(), "block": np.zeros((5, 1))},
    "forecast.md": lambda: {
        "recording": only(seated(), "emg_vastus_medialis", "knee_deg"),
        "block": np.zeros((5, 2)),
    },
    "knee-torque.md": lambda: {
        "pushes": pushes(0.6),
        "maximal": maximal(),
        "sit_to_stand": rising(),
    },
}


@each_page([page for page in PAGES if fences(page, "python") and page.name not in ADDING])
def test_python_examples_run(page, provide, tmp_path):
    names = {"myoexo": myoexo} | GIVEN.get(page.name, dict)()
    for source in fences(page, "python"):
        provide(re.findall(r'"(.*?)"', source))
        exec(compile(source, page.name, "exec"), names)
    for name in [name for name in names if name.startswith("test_")]:
        names[name](tmp_path / name)


@each_page([page for page in PAGES if fences(page, "toml")])
def test_toml_examples_load(page, cli, provide):
    for text in fences(page, "toml"):
        stored = tomllib.loads(text)
        if "rig" in stored and page.name not in ADDING:
            provide([stored["rig"], stored.get("profile")])
            Path("scenario.toml").write_text(text)
            code, printed, said = cli("hil", "run", "scenario.toml")
            assert code == 0, printed + said
        else:
            # tests/helpers/lsl_bench.py makes its rig from lsl.md.
            assert page.name in (*ADDING, "lsl.md"), "only a scenario is known to this test"
