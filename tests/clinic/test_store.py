import errno
import io
import json
import os
import shutil
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from page_bench import wearer
from pydantic import ValidationError

from myoexo.clinic.store import Store, VisitRecord, save_visit
from myoexo.clinic.wearer import Wearer, modes
from myoexo.errors import InputError
from myoexo.rig.rig_file import template, template_names
from myoexo.visit.owner import Owner
from myoexo.web.pairing import Pairing

IDS = ["../../x", "..", ".", "a/b", "a_b", "CON", "<b>", "=1+1", "é", "患者", "-rf", ".deleted-1"]


def made(**changed):
    return Wearer.model_validate(wearer(**changed))


def visited(store, who, outcome=None):
    record = VisitRecord(kind="therapy", started=datetime.now(UTC), wearer=who, outcome=outcome)
    save_visit(record, folder := store.new_visit(who.id))
    return folder


def test_any_id_is_text_and_has_a_folder_of_its_own(tmp_path):
    store = Store(tmp_path / "data")
    for each in IDS:
        store.save(made(id=each), new=True)
    assert sorted(each["id"] for each in store.listing()[0]) == sorted(IDS)
    assert {path.parents[1] for path in tmp_path.rglob("*.json")} == {tmp_path / "data/wearers"}
    for same in "con", " CON ", "e\u0301":
        with pytest.raises(InputError, match="already"):
            store.save(made(id=same), new=True)


@given(st.text())
def test_no_id_leaves_the_store(text):
    try:
        home = Store(Path("data")).home(text)
    except InputError:
        assert not 0 < len(text.strip()) <= 20 or not text.isprintable()
    else:
        assert home.parent == Path("data/wearers")
        assert home.name.isascii() and home.name[0] not in ".-"


def test_a_full_disk_leaves_the_record_as_it_was(tmp_path, monkeypatch):
    (store := Store(tmp_path)).save(made(), new=True)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    for changed, new in (made(max_deg=50), False), (made(id="W2"), True):
        with pytest.raises(InputError, match="No space"):
            store.save(changed, new)
    assert store.wearer("W1") == made()
    assert [each["id"] for each in store.listing()[0]] == ["W1"]


def test_a_damaged_record_is_named_and_hides_no_other(tmp_path):
    store = Store(tmp_path)
    for each in "W1", "W2":
        store.save(made(id=each), new=True)
    (store.home("W2") / "wearer.json").write_text("{")
    (visited(store, made()) / "visit.json").write_text('{"format": 2}')
    visited(store, made(), {"repetitions": 4})
    wearers, (problem,) = store.listing()
    assert [each["visits"] for each in wearers] == [2] and "Restore it" in problem
    broken, whole = (each["outcome"] for each in store.history("W1"))
    assert "upgrade myoexo" in broken["problem"] and whole == {"repetitions": 4}
    store.save(made(id="W2"), new=True)
    assert (store.listing()[1], (store.home("W2") / "damaged.json").read_text()) == ([], "{")


def test_an_export_restores_the_wearer_and_a_deletion_leaves_nothing(tmp_path):
    store = Store(tmp_path / "a")
    for each in "W1", "W2":
        store.save(made(id=each), new=True)
    folder, note = visited(store, made()), "<i>ä</i>\n=1"
    (folder / "ticks.arrow").write_bytes(noise := os.urandom(3 << 20))
    store.note("W1", folder.name, note)
    for name in "..", "../../x", "":
        with pytest.raises(InputError, match="no such visit"):
            store.note("W1", name, note)
    zipfile.ZipFile(io.BytesIO(b"".join(store.archive("W1")))).extractall(tmp_path / "b/wearers")
    store.delete("W1")
    assert [path.name for path in (tmp_path / "a/wearers").iterdir()] == [store.home("W2").name]
    restored = Store(tmp_path / "b")
    assert [each["id"] for each in restored.listing()[0]] == ["W1"]
    assert restored.history("W1")[0]["note"] == note
    assert (restored.visits("W1")[0] / "ticks.arrow").read_bytes() == noise


def test_only_the_wearers_own_profile_is_taken_up_again(tmp_path, rig, profile):
    store, who = Store(tmp_path), made()
    (own := who.owner.sign(profile)).save(visited(store, who) / "profile.json")
    for other in Owner("W2", "left"), Owner("W1", "right"), Owner():
        other.sign(profile).save(visited(store, who) / "profile.json")
    assert store.last_profile(who, rig) == own
    assert store.last_profile(who, template("elbow-triggered")) is None


@pytest.mark.parametrize(
    ("changed", "named"),
    [
        ({"max_deg": 130}, "range must lie between 0 and 120°"),
        ({"max_deg": 25}, "too little"),
        ({"speed_deg_s": 121}, "top speed"),
        ({"torque_nm": 8.5}, "strongest push must"),
        ({"plan": {"pace_deg_s": 100}}, "pace"),
        ({"plan": {"target_deg": 90}}, "target"),
        ({"plan": {"target_deg": 60}}, "Leave the target empty"),
        ({"mode": "assist"}, "cannot give"),
        ({"joint": "knee"}, "for the knee"),
    ],
)
def test_limits_beyond_the_rigs_are_refused_in_plain_words(changed, named):
    with pytest.raises(InputError, match=named):
        made(**changed).check(template("elbow"))


def test_a_knee_that_could_not_be_held_or_moved_smoothly_is_refused():
    with pytest.raises(InputError, match="cannot lift the limb into"):
        made(joint="knee", mode="assist", min_deg=0, max_deg=60, limb_nm=8, torque_nm=6).check(
            template("knee")
        )
    with pytest.raises(InputError, match="Raise the top speed"):
        made(joint="knee", speed_deg_s=10, plan={"pace_deg_s": 10}).check(template("knee-mirror"))


def test_a_rigs_own_top_speed_bounds_every_wearer():
    rig = template("elbow").changed(therapy={"speed_deg_s": 40})
    assert made().rig(rig).bounds.therapy_deg_s == 40
    with pytest.raises(InputError, match="top speed must lie between 5 and 40"):
        made().check(rig)


def test_the_card_says_why_a_device_does_less_or_nothing():
    def without(rig, name):
        kept = [each.model_dump(exclude_none=True) for each in rig.channels if each.name != name]
        return rig.changed(channels=kept)

    elbow, knee, leg = template("elbow"), template("knee-mirror"), made(joint="knee")
    assert made(mode="mirror").warnings(elbow) == []
    for who, rig, words in (
        (made(mode="mirror"), without(elbow, "elbow_deg"), "no more than 45°/s"),
        (made(), without(elbow, "cuff_nm"), "may not move anyone, because it has no sensor"),
        (leg, knee.changed(joint={"damper_nms_deg": 0.0}), "would fall"),
        (leg, knee.changed(joint={"damper_nms_deg": 0.01, "end_stops": True}), "heavier limb"),
    ):
        (warning,) = who.warnings(rig)
        assert words in warning


def test_an_empty_range_is_no_wearer():
    with pytest.raises(ValidationError, match="range is empty"):
        made(max_deg=20)


@pytest.mark.parametrize("name", template_names())
def test_a_wearer_never_gets_more_than_the_rig_or_their_record_allows(name):
    rig = template(name)
    for mode in modes(rig):
        who = made(joint=rig.joint.name, mode=mode, speed_deg_s=60, torque_nm=30, max_deg=150)
        own = who.rig(rig)
        assert (own.therapy.mode, own.therapy.speed_deg_s) == (
            mode,
            min(60, rig.limits.speed_deg_s),
        )
        assert own.bounds.therapy_deg_s <= 60
        assert own.limits.speed_deg_s == rig.limits.speed_deg_s  # giving way stays fast
        assert own.limits.torque_nm == rig.limits.torque_nm
        assert own.has_reference or not own.mirrors or rig.mirrors


def test_the_first_format_of_a_clinics_folder_opens(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "released/format-1/clinic", tmp_path / "data")
    store = Store(tmp_path / "data")
    stored = json.loads((store.home("W7") / "wearer.json").read_text())
    assert store.wearer("W7").model_dump() == stored
    (visit,) = store.history("W7")
    assert (visit["outcome"]["repetitions"], visit["note"]) == (4, "Tired.")
    assert Pairing(store.folder).identify("example")
