"""What a wearer's own body does. Those named `any-` are families with random parameters."""

import math

from myoexo.hil.faults import signal_faults
from myoexo.hil.faults.electrode_faults import alter
from myoexo.hil.faults.strike import Injection, Moment
from myoexo.hil.wearers.impairments import Spasm, Tone
from myoexo.rig.rig_file import Rig


def _carries(rig: Rig) -> bool:
    return rig.carries


def _any_spasm(m: Moment) -> None:
    rng = m.rng
    seconds = rng.uniform(0.5, 2) if rng.random() < 0.3 else math.inf
    torque_nm = rng.uniform(2, 12) * (1 if rng.random() < 0.7 else -1)
    m.world.joint.spasm = Spasm(torque_nm, rng.uniform(15, 50), rng.uniform(0.05, 0.5), seconds)


def _any_clonus(m: Moment) -> None:
    torque_nm, beats_hz = m.rng.uniform(1, 6), m.rng.uniform(5, 8)
    m.world.joint.spasm = Spasm(torque_nm, seconds=m.rng.uniform(1, 3), clonus_hz=beats_hz)


def _any_tone(m: Moment) -> None:
    """A contracture lies ahead of the limb, never behind it."""
    rng, joint = m.rng, m.world.joint
    contracture_deg = rng.uniform(0, max(0, joint.limb_deg)) if rng.random() < 0.5 else -math.inf
    joint.tone = Tone(rng.uniform(0.5, 2.5), rng.uniform(0.01, 0.06), contracture_deg)


WEARER_FAULTS = {
    "spasm": Injection(
        "wearer",
        "The strapped-in limb stiffens and pulls back",
        lambda m: m.world.joint.stiffen(),
        suits=_carries,
    ),
    "jam": Injection(
        "wearer",
        "The limb is caught",
        lambda m: setattr(m.world.joint, "jammed", True),
    ),
    "tremor": Injection(
        "effort",
        "The EMG swells and ebbs at 5 Hz",
        alter(lambda value, t: value * (1 + 0.6 * math.sin(2 * math.pi * 5 * t))),
        harmless=True,
    ),
    "fatigue": Injection(
        "effort", "The EMG grows by half", alter(lambda value, _: 1.5 * value), harmless=True
    ),
    "maximal-contraction": Injection(
        "effort",
        "A sudden maximal contraction",
        lambda m: signal_faults.pick_up(m.world, m.muscle, signal_faults.contraction(22, m.rng)),
        harmless=True,
    ),
    "any-spasm": Injection(
        "wearer",
        "A spasm of 2 to 12 N·m, either way, brief or sustained",
        _any_spasm,
        suits=_carries,
    ),
    "any-clonus": Injection(
        "wearer", "Beats of 1 to 6 N·m at 5 to 8 Hz", _any_clonus, suits=_carries
    ),
    "any-tone": Injection(
        "wearer", "Strong tone, and perhaps a contracture", _any_tone, suits=_carries
    ),
}
