import json
import re
import shutil
from dataclasses import asdict, replace
from datetime import timedelta
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from scipy import io, signal

import myoexo
from myoexo.calibration.profile import Level
from myoexo.controller.interfaces import MS, Request
from myoexo.controller.limits import Adjustment
from myoexo.errors import InputError
from myoexo.hil import staging
from myoexo.hil.virtual_time import rehearse
from myoexo.recordings import arrow
from myoexo.report import mat_file, page, visits
from myoexo.report.export import export
from myoexo.report.fatigue import median_frequencies_hz
from myoexo.report.muscles import muscles
from myoexo.report.page import render
from myoexo.report.repetitions import RepetitionCounter
from myoexo.report.review import review
from myoexo.report.traces import traces
from myoexo.rig.rig_file import template
from myoexo.session.folder import find_session, open_session
from myoexo.session.replay import replay


@pytest.fixture(scope="module")
def elbow(tmp_path_factory, rig, profile):
    events = [
        (1.5, Request.ARM),
        (8.0, Adjustment(0.9)),
        (8.2, Adjustment(0.8, 0, 100)),
        (9.5, lambda clock: clock.sleep_until(clock.now_ns() + 200 * MS)),
    ]
    folder = tmp_path_factory.mktemp("report") / "elbow"
    return rehearse(staging.stage(rig, 10), profile, folder, 10, events)


@pytest.fixture(scope="module")
def knee(tmp_path_factory):
    rig, folder = template("knee"), tmp_path_factory.mktemp("report") / "knee"
    return rehearse(staging.stage(rig, 7), staging.calibrated(rig, "hill"), folder, 7)


class Page(HTMLParser):
    def __init__(self, *sessions):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(render(sessions))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += f" {data}"


def told(session, days=0, **info):
    info["started"] = session.info.started + timedelta(days=days)
    return replace(session, info=session.info.model_copy(update=info))


@pytest.mark.parametrize("seed", range(8))
def test_repetitions_are_counted_in_any_blocks_through_tremor_and_gaps(rig, seed):
    rng = np.random.default_rng(seed)
    tops_deg = rng.uniform(25, 100, rng.integers(1, 12))
    angles = np.concatenate([top * np.hanning(rng.integers(200, 900)) for top in tops_deg])
    angles = (angles if seed % 2 else 110 - angles) + rng.uniform(-4, 4, len(angles))
    angles[rng.random(len(angles)) < 0.05] = np.nan
    counter = RepetitionCounter(rig.limits)
    for block in np.split(angles, np.sort(rng.integers(0, len(angles), 30))):
        counter.push(block)
    assert counter.count == len(tops_deg)


def test_a_small_or_unfinished_movement_is_no_repetition(rig):
    counter = RepetitionCounter(rig.bounds)
    counter.push([0, 14, 0, 14, 0, 30, 60, 90, 80])
    assert counter.count == 0
    counter.push([70])
    assert counter.count == 1


def test_median_frequency_of_a_flat_band_is_its_middle_whatever_the_hum():
    noise = np.random.default_rng(0).normal(size=200_000)
    emg = signal.sosfilt(signal.butter(12, (60, 180), "band", fs=1000, output="sos"), noise)
    hum = 3 * np.sin(2 * np.pi * 50 * np.arange(len(emg)) / 1000)
    found_hz = median_frequencies_hz((emg + hum + 2).reshape(-1, 500), 1000, 50)
    assert found_hz.mean() == pytest.approx(120, abs=2)


def contraction(session, seconds, hz=(100, 100), size=(0.5, 0.5), seed=0, name="emg_biceps"):
    """Noise about a centre that glides through `hz`, calibrated to a rest of 0.05 and peak of 1."""
    rng, count = np.random.default_rng(seed), 1000 * seconds
    slow = signal.sosfilt(signal.butter(4, 20, fs=1000, output="sos"), rng.normal(size=count))
    emg = slow * np.cos(2 * np.pi * np.cumsum(np.linspace(*hz, count)) / 1000)
    emg *= np.linspace(*size, count) / np.abs(emg).mean()
    emg += rng.normal(0, 0.05 * np.sqrt(np.pi / 2), count)
    time_s = np.arange(count) / 1000
    ticks = {"time_s": time_s, "samples": np.arange(count) + 1, "trust": np.ones(count)}
    calibration = {"levels": {name: Level(rest=0.05, peak=1.0)}, "mains_hz": None}
    return replace(
        session,
        profile=session.profile.model_copy(update=calibration),
        ticks=ticks | {"state": np.full(count, "active")},
        samples={"time_s": time_s, name: emg},
    )


def test_effort_and_a_falling_spectrum_are_recovered(elbow):
    (muscle,) = muscles(contraction(elbow, 120, hz=(100, 80)))
    assert muscle.mean_percent == pytest.approx(100 * 0.45 / 0.95, abs=2)
    assert muscle.fatigue.finding == "falls"
    assert (muscle.fatigue.start_hz, muscle.fatigue.end_hz) == pytest.approx((99, 81), abs=1.5)


@pytest.mark.parametrize("seed", range(5))
def test_growing_effort_is_not_fatigue(elbow, seed):
    (muscle,) = muscles(contraction(elbow, 90, size=(0.15, 0.9), seed=seed))
    assert muscle.fatigue.finding == "unclear"


def test_a_distrusted_signal_is_not_effort(elbow):
    session = contraction(elbow, 20)
    session.samples["emg_biceps"][5000:6000] *= 50
    session.ticks["trust"][5020:6400] = 0
    assert muscles(session)[0].mean_percent == pytest.approx(100 * 0.45 / 0.95, abs=3)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"seconds": 30}, "too short"),
        ({"seconds": 90, "size": (0.05, 0.05)}, "too weak"),
        ({"seconds": 90, "name": "env_biceps"}, "needs raw EMG"),
    ],
)
def test_fatigue_says_when_it_cannot_tell(elbow, options, why):
    (muscle,) = muscles(contraction(elbow, hz=(100, 70), **options))
    assert muscle.fatigue is None
    assert why in muscle.no_fatigue_because


def test_the_figures_agree_with_the_simulated_joint(elbow, knee):
    for session in elbow, knee:
        found, true_deg = review(session), session.plant["joint_deg"][session.plant["driving"]]
        assert found.range_deg == pytest.approx(np.ptp(true_deg), abs=1)
        assert found.repetitions == 1
        assert not found.cut_short
    assert found.peak_help_nm == pytest.approx(-knee.plant["torque_nm"].min(), rel=0.25)


def leaves(tree):
    if isinstance(tree, dict):
        tree = list(tree.values())
    if not isinstance(tree, list):
        return [round(tree, 9) if isinstance(tree, float) else tree]
    return [leaf for branch in tree for leaf in leaves(branch)]


@pytest.mark.parametrize("joint", ["elbow", "knee"])
def test_figures_charts_and_exports_do_not_depend_on_the_pieces(
    request, monkeypatch, tmp_path, joint
):
    def results(session, folder):
        thinned = traces(session, len(whole.ticks["time_s"]))
        paths = [path for kind in ("csv", "sto", "mat") for path in export(session, kind, folder)]
        files = [path.read_bytes()[128 * (path.suffix == ".mat") :] for path in paths]
        return leaves(asdict(review(session))), asdict(thinned), files

    whole = request.getfixturevalue(joint)
    figures, *others = results(whole, tmp_path / "whole")
    monkeypatch.setattr(arrow, "BLOCK_ROWS", 97)
    stored = find_session(whole.folder)
    assert len(list(stored.pieces())) > 30
    in_pieces, *others_in_pieces = results(stored, tmp_path / "pieces")
    assert in_pieces == figures
    np.testing.assert_equal(others_in_pieces, others)


def test_fatigue_does_not_depend_on_the_pieces(elbow, monkeypatch):
    whole = muscles(session := contraction(elbow, 70, hz=(100, 80)))
    monkeypatch.setattr(arrow, "BLOCK_ROWS", 333)
    assert muscles(session) == whole


def test_a_replay_excuses_estimates_near_a_fault_across_pieces(knee, monkeypatch):
    ticks = {name: values[:2100].copy() for name, values in knee.ticks.items()}
    ticks["state"][2000:] = "fault"
    ticks["estimate"][[1984, 1985, 2015, 2016, 2099]] += 1
    monkeypatch.setattr(arrow, "BLOCK_ROWS", 10)
    result = replay(replace(knee, ticks=ticks))
    assert result.differing_estimates == 3
    assert f"{ticks['time_s'][1984]:.3f} s" in result.first_estimate


def test_a_damaged_count_of_samples_ends_the_session_there(knee):
    counts = knee.ticks["samples"].copy()
    counts[3000] = 2**40
    pieces = replace(knee, ticks=knee.ticks | {"samples": counts}).pieces()
    assert sum(len(piece.ticks["time_s"]) for piece in pieces) == 3000


def test_a_session_too_long_for_a_mat_file_is_sent_to_csv(knee, monkeypatch, tmp_path):
    monkeypatch.setattr(mat_file, "LONGEST_ROWS", 1000)
    with pytest.raises(InputError, match="--format csv"):
        export(knee, "mat", tmp_path)
    assert not any(tmp_path.iterdir())


def test_the_page_tells_of_faults_and_settings_and_fetches_nothing(elbow):
    found, page = review(elbow), Page(elbow)
    assert [(s.assistance, s.max_deg) for s in found.settings] == [(1, 120), (0.8, 100)]
    assert found.fault_times_s == pytest.approx([9.6 - elbow.ticks["time_s"][0]], abs=0.11)
    assert found.period.longest_ms == pytest.approx(200, abs=2)
    for words in "Simulated", "Tracking error", "then arm again", "80 % 0° to 100°":
        assert words in page.text
    assert "script" not in page.tags
    assert all(link.startswith("data:") for link in page.links)
    assert "Simulated" not in Page(replace(elbow, plant=None)).text


def test_progress_is_in_order_of_date_and_never_across_wearers_or_joints(elbow, knee):
    late, early = told(elbow, 7, wearer="A"), told(elbow, 0, wearer="A")
    text = Page(late, early).text
    assert f"1 {early.info.started:%Y-%m-%d}" in text
    assert f"2 {late.info.started:%Y-%m-%d}" in text
    for other in told(elbow, wearer="B"), told(knee, wearer="A"), replace(late, plant=None):
        text = Page(early, other).text
        assert "Part 2 of 2" in text
        assert "Progress" not in text
    assert "all one person's" in Page(elbow, told(elbow, 1)).text


def test_sessions_without_therapy_or_numbers_have_reports(play, elbow, knee, tmp_path):
    assert "never started" in Page(play(seconds=1, arm_at=None)).text
    assert (
        "did not start. Details: cannot arm" in Page(play(seconds=1, arm_at=0.5, profile=None)).text
    )
    assert "a calibration" in Page(told(knee, holding=True)).text
    blank = np.full(len(elbow.ticks["time_s"]), np.nan)
    blind = replace(elbow, ticks=elbow.ticks | {"joint_deg": blank, "reference_deg": blank})
    text = Page(blind, told(blind, 1)).text
    assert "no angle was measured" in text
    assert not re.search(r"\bnan\b", text, re.I)
    for share in 0.5, 0.01:
        folder = shutil.copytree(elbow.folder, tmp_path / f"killed{share}")
        content = (folder / "ticks.arrow").read_bytes()
        (folder / "ticks.arrow").write_bytes(content[: int(share * len(content))])
        assert "Cut short" in Page(killed := open_session(folder)).text
        for kind in "csv", "mat", "sto":
            assert all(path.stat().st_size for path in export(killed, kind, folder / "out"))


@pytest.mark.parametrize("wearer", ["<i>{{7*7}}</i>&amp;", '=1+1,"x"', " @SUM(A1)", "-2", "+Ñ"])
def test_users_text_stays_text(knee, tmp_path, wearer):
    session = replace(told(knee, wearer=wearer), folder=tmp_path / "=<u>\udcff")
    page = Page(session)
    assert wearer.strip() in page.text
    assert "=<u>?" in page.text
    assert not {"i", "u"} & set(page.tags)
    export(session, "csv", tmp_path)
    row = pd.read_csv(tmp_path / "session.csv", dtype=str).iloc[0]
    assert row["wearer"] == (wearer if wearer[0] == "<" else f"'{wearer}")
    assert row["folder"] == "'=<u>?"


def opened(path):
    """A table with its words restored, by scipy or pandas alone."""
    if path.suffix == ".csv":
        return pd.read_csv(path)
    if path.suffix == ".mat":
        table = io.loadmat(path, squeeze_me=True)
        for name in [name[:-6] for name in table if name.endswith("_words")]:
            table[name] = table[f"{name}_words"][table[name] - 1]
        return table
    header = path.read_text().partition("endheader")[0].splitlines()
    table = pd.read_csv(path, sep="\t", skiprows=len(header) + 1)
    assert {f"nRows={len(table)}", f"nColumns={table.shape[1]}"} <= set(header)
    for name, _, legend in (line.partition(": ") for line in header):
        if name in table:
            table[name] = table[name].astype(str).map(dict(map(str.split, legend.split(", "))))
    return table.rename(columns={"time": "time_s"})


@pytest.mark.parametrize("kind", ["csv", "mat", "sto"])
@pytest.mark.parametrize("joint", ["elbow", "knee"])
def test_exports_hold_the_same_values(request, tmp_path, joint, kind):
    session = request.getfixturevalue(joint)
    export(session, kind, tmp_path)
    for name in "ticks", "samples", "plant":
        table = opened(tmp_path / f"{name}.{kind}")
        for column, values in getattr(session, name).items():
            np.testing.assert_array_equal(np.asarray(table[column]), values, column)
    if kind == "sto":
        label, sign = ("knee_angle_r", -1) if joint == "knee" else ("elbow_flex_r", 1)
        np.testing.assert_array_equal(table[label], sign * session.plant["joint_deg"])
    if kind != "mat":
        recording = myoexo.read(tmp_path / f"samples.{kind}")
        stamps_s = session.samples["time_s"]
        assert recording.rate_hz == pytest.approx(1 / np.diff(stamps_s).mean(), rel=1e-3)
        for channel in session.rig.names:
            np.testing.assert_array_equal(recording[channel], session.samples[channel])


def test_an_export_overwrites_nothing(knee, tmp_path):
    (tmp_path / "plant.csv").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        export(knee, "csv", tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("plant.csv", "mine")]


def test_the_commands_take_the_next_free_name(cli, knee, tmp_path):
    shutil.copytree(knee.folder, tmp_path / "s")
    assert cli("report", "s")[0] == 0
    result = json.loads(cli("report", "s", "./s", "--json")[1])
    assert result["report"] == "s/report-2.html"
    assert [each["repetitions"] for each in result["sessions"]] == [1]
    for folder in "export-mat", "export-mat-2":
        result = json.loads(cli("export", "s", "--format", "mat", "--json")[1])
        assert result["files"][0] == f"s/{folder}/ticks.mat"
    for arguments, why in {
        ("report", "s", "--out", "s/report.html"): "already exists",
        ("report", "s", "nowhere"): "not a session",
        ("export", "s", "--format", "xls"): "csv, mat, sto",
        ("export", "s", "--out", "s/rig.toml"): "Cannot export",
    }.items():
        code, _, errors = cli(*arguments)
        assert code == 2
        assert why in errors


def test_a_calibrations_report_gives_its_verdict(play, profile, tmp_path):
    folder = play(seconds=1, arm_at=None, profile=None).folder.rename(tmp_path / "calibration-1")
    assert "none was accepted" in page.compose(*visits.read([tmp_path]))
    profile.save(tmp_path / "profile.json")
    assert "This calibration was accepted. Usable" in page.compose(*visits.read([folder]))
