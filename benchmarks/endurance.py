"""An hour of healthy use on the virtual clock, to see whether any guard trips.

python benchmarks/endurance.py [--minutes N] [TEMPLATE ...]
"""

import argparse
import tempfile
from pathlib import Path

from myoexo.hil import staging
from myoexo.hil.faults import judge
from myoexo.hil.virtual_time import rehearse
from myoexo.rig.rig_file import template
from myoexo.session.summary import summarise

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("templates", nargs="*", default=["elbow", "knee"])
parser.add_argument("--minutes", type=float, default=60)
options = parser.parse_args()
for name in options.templates:
    rig, seconds = template(name), 60 * options.minutes + 3
    with tempfile.TemporaryDirectory() as folder:
        world, profile = staging.stage(rig, seconds), staging.calibrated(rig)
        session = rehearse(world, profile, Path(folder), seconds)
    summary, active = summarise(session), session.ticks["state"] == "active"
    print(
        f"{name}: assisted for {summary.active_s / 60:.1f} min; faults: {summary.faults or 'none'};"
        f" followed on {(session.ticks['trust'][active] > 0).mean():.2%} of ticks;",
        *judge.within_limits(session),
        sep="\n  ",
    )
