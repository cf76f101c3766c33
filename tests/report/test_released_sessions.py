"""Sessions from before the limb was measured lack its columns."""

import tarfile
from dataclasses import replace
from pathlib import Path

import pytest

from myoexo.hil import staging
from myoexo.hil.virtual_time import rehearse
from myoexo.report.review import review
from myoexo.rig.rig_file import template
from myoexo.runtime.tick_records import OPTIONAL_COLUMNS
from myoexo.session.folder import open_session

RELEASED = sorted(Path(__file__).parents[1].glob("released/*/sessions/*.tar.xz"))


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.name)
def test_a_released_session_reports_and_exports_whole(path, cli, tmp_path):
    with tarfile.open(path) as archive:
        archive.extractall(tmp_path / "old", filter="data")
    (folder,) = (each.parent for each in tmp_path.rglob("ticks.arrow"))
    session = open_session(folder)
    assert review(session).is_therapy and review(session).target_deg is None
    assert (cli("report", folder)[0], cli("export", folder)[0]) == (0, 0)
    (ticks,) = tmp_path.rglob("ticks.csv")
    assert len(ticks.read_text().splitlines()) == 1 + len(session.ticks["time_s"])


def test_the_share_of_the_work_takes_the_stated_weight_only_where_none_was_measured(tmp_path):
    rig = template("elbow-passive")
    overstated = rig.changed(joint={"limb_nm": 2 * rig.joint.limb_nm})
    session = rehearse(staging.stage(rig, 8), None, tmp_path, 8, rig=overstated)
    assert review(session).share_of_work < 0.05  # the limb was limp
    older = {name: values for name, values in session.ticks.items() if name not in OPTIONAL_COLUMNS}
    assert review(replace(session, ticks=older)).share_of_work == pytest.approx(0.45, abs=0.1)
