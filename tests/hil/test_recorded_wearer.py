import myoexo
from myoexo.hil.recorded_wearer import played
from myoexo.hil.virtual_time import rehearse
from myoexo.hil.wearers import arm, movements
from myoexo.rig.rig_file import template
from myoexo.session.summary import summarise


def test_the_limb_leaps_neither_where_a_recording_begins_nor_where_it_repeats(tmp_path):
    body = arm.perform(arm.Build(), movements.therapy(35), 0)
    # Cut so that the exercise begins in a lift, far from where it ends.
    angle_deg = body["elbow_deg"]
    rows = max(range(28_000, 35_000), key=lambda n: abs(angle_deg[int(0.6 * n)] - angle_deg[n]))
    columns = {name: body[name][:rows] for name in ("emg_biceps", "elbow_deg")}
    world, profile, seconds = played(template("elbow"), myoexo.Recording(columns, 1000), "hill")
    session = rehearse(world, profile, tmp_path / "session", seconds + 4)
    assert summarise(session).faults == []
    assert summarise(session).active_s > seconds + 2
