"""Things to do to a rehearsal, and to ask of its session."""

import numpy as np

from myoexo.session.summary import summarise


def on(device, name, value):
    return lambda clock: setattr(getattr(clock.world, device), name, value)


def slip(by_deg):
    return lambda clock: setattr(
        clock.world.encoder, "angle_deg", clock.world.encoder.angle_deg + by_deg
    )


def emg(counts):
    """Replaces the biceps channel with `counts(n)` for its nth sample from now."""

    def inject(clock):
        bridge, n = clock.world.bridge, iter(range(10**9))
        healthy = bridge.convert
        bridge.convert = lambda period_s: [counts(next(n)), *healthy(period_s)[1:]]

    return inject


def without(rig, name):
    return rig.changed(channels=[each.model_dump() for each in rig.channels if each.name != name])


def wrong_zero(by_deg):
    def prepare(world):
        world.encoder.angle_deg += by_deg

    return prepare


def never_powered(session):
    return not session.plant["powered"].any() and np.ptp(session.plant["joint_deg"]) == 0


def faults(session):
    return [word for word in dict.fromkeys(session.ticks["fault"]) if word != "none"]


def off_after(session, time_s):
    plant = session.plant
    late = plant["time_s"] > time_s
    return late.any() and not (plant["powered"] | plant["driving"])[late].any()


def refusal(session):
    assert set(session.ticks["state"]) == {"disarmed"}
    assert never_powered(session)
    (message,) = summarise(session).refusals
    return message


def rests(world):
    world.signals.begin = lambda: None
