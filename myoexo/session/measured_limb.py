"""What a recorded session's sweep found, so that the next session need not sweep again."""

from myoexo.controller.limb.measurement import Measurement
from myoexo.rig.wiring import build_controller
from myoexo.session.folder import StoredSession
from myoexo.session.replay import recomputed


def measured_limb(session: StoredSession) -> Measurement | None:
    """A tick depends on its inputs alone, so replaying the sweep measures the same limb. It is
    for the rig's own therapies, and not for a lab's law."""
    controller = build_controller(session.rig, session.profile, limb=session.limb)
    for piece in session.pieces():
        for _ in recomputed(controller, piece, session.rig.names):
            pass
        if limb := Measurement.of(controller.state.joint.limb):
            return limb
    return None
