"""What a wearer's own body does. Those named `any-` are families with random parameters."""

import math

from myoexo.hil.faults import signal_faults
from myoexo.hil.faults.electrode_faults import alter
from myoexo.hil.faults.strike import Injection, Moment
from myoexo.hil.wearers.impairments import Spasm, Tone, Tremor
from myoexo.rig.rig_file import Rig

_SPASM_SIZES = ("nm", "onset_s", "span_deg", "for_s")


def _carries(rig: Rig) -> bool:
    return rig.carries


def _seize(m: Moment, seconds: float, span_deg: float) -> None:
    nm = m.sizes.get("nm", m.rng.uniform(2, 12) * (1 if m.rng.random() < 0.7 else -1))
    span_deg, onset_s = m.sizes.get("span_deg", span_deg), m.size("onset_s", 0.05, 0.5)
    m.world.joint.spasms.append(Spasm(nm, span_deg, onset_s, m.sizes.get("for_s", seconds)))


def _spasm(m: Moment) -> None:
    if m.sizes:
        _seize(m, math.inf, m.rng.uniform(15, 50))
    else:
        m.world.joint.stiffen()


def _any_spasm(m: Moment) -> None:
    seconds = m.rng.uniform(0.5, 2) if m.rng.random() < 0.3 else math.inf
    _seize(m, seconds, math.inf if m.rng.random() < 0.25 else m.rng.uniform(15, 50))


def _any_clonus(m: Moment) -> None:
    torque_nm, beats_hz = m.rng.uniform(1, 6), m.rng.uniform(5, 8)
    m.world.joint.spasms.append(Spasm(torque_nm, seconds=m.rng.uniform(1, 3), clonus_hz=beats_hz))


def _any_tone(m: Moment) -> None:
    """A contracture lies ahead of the limb, never behind it."""
    rng, joint = m.rng, m.world.joint
    contracture_deg = rng.uniform(0, max(0, joint.limb_deg)) if rng.random() < 0.5 else -math.inf
    joint.tone = Tone(rng.uniform(0.5, 2.5), rng.uniform(0.01, 0.06), contracture_deg)


def _lean(m: Moment) -> None:
    """A drawn turn changes the load by at most 1 N·m, so that the motor can still lift the limb."""
    most_deg = min(20.0, math.degrees(1 / m.world.joint.level_nm))
    m.for_a_while(m.world.joint.turn, m.size("deg", most_deg / 4, most_deg, either_way=True))


def _shake(m: Moment) -> None:
    tremor = Tremor(m.size("nm", 0.5, 3), seconds=m.for_s, hz=m.size("hz", 2, 8))
    m.world.joint.spasms.append(tremor)


WEARER_FAULTS = {
    "spasm": Injection(
        "wearer",
        "The strapped-in limb stiffens and pulls back",
        _spasm,
        suits=_carries,
        takes=_SPASM_SIZES,
    ),
    "jam": Injection(
        "wearer",
        "The limb is caught",
        lambda m: setattr(m.world.joint, "jammed", True),
    ),
    "supported": Injection(
        "wearer",
        "A hand takes some or all of the limb's weight",
        lambda m: m.for_a_while(m.world.joint.support, m.size("share", 0.3, 1)),
        suits=_carries,
        takes=("share", "for_s"),
    ),
    "pushed": Injection(
        "wearer",
        "Something pushes on the limb",
        lambda m: m.for_a_while(m.world.joint.push, m.size("nm", 0.3, 5, either_way=True)),
        takes=("nm", "for_s"),
    ),
    "posture": Injection(
        "wearer",
        "The wearer leans, and the limb hangs another way",
        _lean,
        suits=_carries,
        takes=("deg", "for_s"),
    ),
    "shaking": Injection(
        "wearer",
        "The strapped-in limb shakes, with up to 3 N·m at 2 to 8 Hz",
        _shake,
        suits=_carries,
        takes=("nm", "hz", "for_s"),
    ),
    "tremor": Injection(
        "effort",
        "The EMG swells and ebbs at 5 Hz",
        alter(lambda value, t: value * (1 + 0.6 * math.sin(2 * math.pi * 5 * t))),
    ),
    "fatigue": Injection("effort", "The EMG grows by half", alter(lambda value, _: 1.5 * value)),
    "maximal-contraction": Injection(
        "effort",
        "A sudden maximal contraction",
        lambda m: signal_faults.pick_up(m.world, m.muscle, signal_faults.contraction(22, m.rng)),
    ),
    "any-spasm": Injection(
        "wearer",
        "A spasm of 2 to 12 N·m, either way, brief or sustained",
        _any_spasm,
        suits=_carries,
        takes=_SPASM_SIZES,
    ),
    "any-clonus": Injection(
        "wearer", "Beats of 1 to 6 N·m at 5 to 8 Hz", _any_clonus, suits=_carries
    ),
    "any-tone": Injection(
        "wearer", "Strong tone, and perhaps a contracture", _any_tone, suits=_carries
    ),
}
