"""Whole visits of the clinic, on the virtual clock."""

import json
import shutil
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from page_bench import wearer
from virtual_visit import press, virtual_devices

from myoexo.clinic import day
from myoexo.clinic.day import Clinic
from myoexo.clinic.homing_job import HomingJob
from myoexo.clinic.store import Store, load_visit, save_visit
from myoexo.clinic.wearer import Wearer
from myoexo.errors import InputError, MyoexoError
from myoexo.hil import staging
from myoexo.hil.attendant import Attendant
from myoexo.hil.virtual_time import VirtualClock, rehearse
from myoexo.report.review import review
from myoexo.rig.rig_file import template
from myoexo.session.folder import open_session
from myoexo.session.measured_limb import measured_limb
from myoexo.visit.hookup import Hookup
from myoexo.web.served import Served


def clinic_with(folder, devices=virtual_devices, **changed):
    clinic = Clinic(template("elbow"), Store(folder), Hookup(), devices=devices)
    clinic.save(Wearer.model_validate(wearer(**changed)), new=True)
    return clinic


def attend(clinic, script, kind="therapy", watch=lambda *_: None):
    """The script goes on after each batch, and the day ends with the visit."""

    def turn(*batch):
        watch(*batch)
        json.dumps(clinic.view(), allow_nan=False)
        if next(script, "done") == "done":
            clinic.act("end")

    def mind():
        while (view := clinic.view())["phase"] != "ended":
            if "accept" in view["actions"]:
                clinic.act("accept")
            time.sleep(0.02)
        clinic.close()

    clinic.start("W1", kind)
    threading.Thread(target=mind, daemon=True).start()
    clinic.run(turn)
    return clinic.folder


def until(clinic, condition, *pressing):
    for _ in range(3000):
        if condition(clinic.view()):
            return
        press(clinic, *pressing)
        yield
    pytest.fail(f"stuck at {clinic.view()}")


def stage(name):
    return lambda view: view["exercise"] and view["exercise"]["stage"] == name


@pytest.fixture(scope="module")
def treated(tmp_path_factory):
    plan = {"sets": 2, "repetitions": 2, "rest_s": 3, "pace_deg_s": 60, "hold_s": 0.5}
    clinic = clinic_with(tmp_path_factory.mktemp("day"), plan=plan)

    def script():
        with pytest.raises(InputError, match="under way"):
            clinic.delete("W1")
        yield from until(clinic, stage("hold"), "arm")
        clinic.act("adjust", max_deg=70, assistance=0.9)
        yield from until(clinic, stage("rest"))
        yield from until(clinic, lambda view: view["exercise"]["rest_left_s"] == 0)
        yield from [None] * 20
        assert "arm" in clinic.view()["actions"]  # nothing starts by itself
        yield from until(clinic, stage("done"), "arm")
        assert clinic.view()["exercise"].items() >= {"set": 2, "count": 2, "reached": 2}.items()
        yield from [None] * 5

    return clinic, attend(clinic, script())


def test_a_prescription_is_followed_within_the_wearers_limits(treated):
    session = open_session(treated[1] / "therapy")
    ticks, active = session.ticks, session.ticks["state"] == "active"
    assert np.count_nonzero(np.diff(active)) == 4 and not active[-1]
    assert (ticks["min_deg"][0], ticks["max_deg"][0]) == (20, 80)
    assert ticks["joint_deg"].max() == pytest.approx(80, abs=3)
    assert (session.rig.bounds.therapy_deg_s, session.rig.limits.torque_nm) == (90, 7)
    assert (session.info.wearer, review(session).summary.simulated) == ("W1", True)


def test_the_changed_limits_the_figures_and_the_report_are_kept(treated):
    store, folder = Store(treated[0].store.folder), treated[1]
    assert store.wearer("W1").allowed[:3] == (0.9, 20, 70)
    (visit,) = store.history("W1")
    assert (visit["outcome"]["repetitions"], visit["wearer"]["max_deg"]) == (4, 80)
    assert visit["outcome"]["share_of_work"] < 0.1  # the limb was limp
    assert "Simulated" in (folder / "report.html").read_text()


def test_report_and_export_take_a_visits_or_a_wearers_folder(treated, cli, tmp_path):
    home = shutil.copytree(treated[1].parents[1], tmp_path / "wearer")
    visit = shutil.copytree(home / "visits" / treated[1].name, home / "visits/later")
    shutil.copytree(visit / "therapy", visit / "calibration-1")
    for folder, count in (visit, 1), (home, 2):
        code, printed, _ = cli("report", folder, "--json")
        assert (code, len(json.loads(printed)["sessions"])) == (0, count)
        code, printed, _ = cli("export", folder, "--json")
        assert (code, printed.count("ticks.csv")) == (0, count)


def test_a_visit_that_a_crash_cut_short_is_summed_up_at_the_next_start(treated, tmp_path):
    store = Store(shutil.copytree(treated[0].store.folder, tmp_path / "data"))
    (folder,) = store.visits("W1")
    save_visit(load_visit(folder).model_copy(update={"outcome": None}), folder)
    (folder / "report.html").rename(folder / ".1.part")
    ticks = folder / "therapy/ticks.arrow"
    ticks.write_bytes(ticks.read_bytes()[: ticks.stat().st_size * 2 // 3])
    (clinic := Clinic(template("elbow"), store, Hookup())).close()
    clinic.run(print)
    assert load_visit(folder).outcome["cut_short"]
    assert sorted(path.name for path in folder.iterdir()) == [
        "report.html",
        "therapy",
        "visit.json",
    ]
    assert (clinic.view()["phase"], clinic.view()["wearer"]) == ("choosing", None)


def test_a_set_of_small_movements_ends(tmp_path):
    plan = {"sets": 1, "repetitions": 2, "hold_s": 0.5}
    clinic = clinic_with(tmp_path, min_deg=0, max_deg=120, assistance=0.1, plan=plan)
    folder = attend(clinic, until(clinic, stage("done"), "arm"))
    assert load_visit(folder).outcome["repetitions"] == 2


@pytest.mark.parametrize(
    ("changed", "short"),
    [
        ({"min_deg": 40, "max_deg": 90, "assistance": 0.3}, False),
        ({"min_deg": 0, "max_deg": 100, "torque_nm": 3}, True),
    ],
)
def test_page_coach_report_and_brace_take_the_same_target(changed, short, tmp_path):
    clinic = clinic_with(tmp_path, plan={"sets": 1, "repetitions": 1, "hold_s": 1}, **changed)
    served, seen = Served(clinic), {}

    def script():
        yield from until(clinic, stage("hold"), "arm")
        seen.update(clinic.view()["exercise"], reach=served.feed.frame.device["reach"])
        yield from until(clinic, stage("done"))
        assert clinic.view()["exercise"]["reached"] == 1

    folder = attend(clinic, script(), watch=served.watch)
    session, target_deg = open_session(folder / "therapy"), seen["target_deg"]
    reviewed, report = review(session), (folder / "report.html").read_text()
    assert reviewed.highest_deg == pytest.approx(target_deg, abs=1)
    assert (reviewed.target_deg, reviewed.short_reach) == (target_deg, seen["reach"])
    if short:
        assert f"bends only to {target_deg:.0f}°, not 100°" in seen["reach"]
        assert "too heavy for the strongest push" in seen["reach"] and seen["reach"] in report
    else:
        assert (target_deg, seen["reach"]) == (55, None)


def test_a_stored_weight_is_kept_although_the_form_has_none(tmp_path):
    clinic = clinic_with(tmp_path, limb_nm=4)
    clinic.save(Wearer.model_validate(wearer(max_deg=70)), new=False)
    assert (clinic.store.wearer("W1").limb_nm, clinic.store.wearer("W1").max_deg) == (4, 70)


def test_no_visit_begins_on_a_device_that_may_not_arm(tmp_path):
    rig = template("knee-mirror").changed(joint={"damper_nms_deg": 0.0})
    clinic = Clinic(rig, Store(tmp_path), Hookup())
    clinic.save(Wearer.model_validate(wearer(joint="knee")), new=True)
    with pytest.raises(InputError, match="would fall"):
        clinic.start("W1", "therapy")


def test_a_missing_device_or_a_full_disk_ends_only_that_visit(tmp_path, monkeypatch):
    def unplugged(*_):
        raise MyoexoError("Plug it in.")

    attend(clinic := clinic_with(tmp_path, unplugged), iter(()))
    assert clinic.view()["failure"] == "Plug it in."
    clinic.done()
    monkeypatch.setattr(
        shutil, "disk_usage", lambda _: SimpleNamespace(free=day.LEAST_FREE_BYTES - 1)
    )
    with pytest.raises(InputError, match="nearly full"):
        clinic.start("W1", "therapy")
    assert (clinic.view()["phase"], clinic.store.history("W1")) == ("choosing", [])


@pytest.mark.long
@pytest.mark.parametrize("name", ["elbow-triggered", "knee-proportional"])
def test_the_share_of_the_work_is_the_simulated_patients_own(name, tmp_path):
    rig = template(name)
    session = rehearse(staging.stage(rig, 25), staging.calibrated(rig), tmp_path, 25)
    plant = session.plant
    rise_deg = rig.way * np.diff(plant["joint_deg"]) * (rig.way * plant["speed_deg_s"][1:] > 4)
    given, needed = ((rig.way * plant[name][1:]).clip(0) for name in ("torque_nm", "weight_nm"))
    true = 1 - (given @ rise_deg) / (needed @ rise_deg)
    assert true > 0.08
    assert review(session).share_of_work == pytest.approx(true, abs=0.05)


@pytest.mark.long
def test_an_assessment_keeps_to_the_wearers_range_and_help(tmp_path):
    clinic = clinic_with(tmp_path, min_deg=0, max_deg=100, assistance=0.7)
    folder = attend(clinic, until(clinic, lambda view: False, "next", "arm"), "assessment")
    outcome = load_visit(folder).outcome
    assert open_session(folder / "slow").ticks["joint_deg"].max() == pytest.approx(70, abs=1)
    assert 60 < outcome["passive_range_deg"][1] < 70  # the cuff gives a little
    assert outcome["active_range_deg"][1] == pytest.approx(25, abs=5)
    assert outcome["share_of_work"] > 0.05
    moving = [open_session(folder / name) for name in ("slow", "faster", "helping")]
    assert ["measuring" in each.ticks["state"] for each in moving] == [True, False, False]
    assert moving[1].limb == moving[2].limb == measured_limb(moving[0])
    assert "Passive range" in (folder / "report.html").read_text()


@pytest.mark.parametrize("stops", [False, True])
def test_the_empty_brace_is_homed_from_the_page(stops):
    world = staging.guided(rig := template("elbow-passive"), [])
    world.drive.reboot()
    attendant = Attendant(world)
    job = HomingJob(rig, attendant.tell, VirtualClock(world))
    if stops:
        world.later(1500, lambda: job.act("stop"))

    def answer():
        while "answer" not in job.view()["actions"]:
            time.sleep(0.01)
        job.act("answer", angle_deg=attendant.brace.angle_deg)

    job.act("arm")
    if stops:
        with pytest.raises(MyoexoError, match="was stopped"):
            job.run()
        assert world.now_ns < 2e9
    else:
        threading.Thread(target=answer, daemon=True).start()
        assert job.run()
    world.advance(world.now_ns + 100_000_000)
    assert not world.drive.driving
