"""What the controller may expect of every drive, over every link."""

import subprocess
import sys
from typing import get_args

import numpy as np
import pytest
from drive_bench import PREPARE, Bench

from myoexo.controller.interfaces import SAFE, SECOND, Command, Mode
from myoexo.controller.kernels import array_of
from myoexo.controller.safety.drive_guard import check_drive, drive_guard
from myoexo.controller.tick_record import Report, Setpoint, Tick
from myoexo.drivers.drives.catalogue import AnyDrive
from myoexo.errors import InputError
from myoexo.hil.devices.catalogue import DRIVES
from myoexo.hil.wearers.strapped_limb import SERVO, StrappedLimb
from myoexo.rig.rig_file import template, template_names

SLCAN = {"adapter": "slcan", "port": "/dev/ttyACM1"}
GS_USB = {"adapter": "gs_usb", "port": "1d50:606f"}
# Every kind of drive in its first template, and then over other adapters.
KITS = {template(name).drive.kind: (name, {}) for name in reversed(template_names())} | {
    "epos4-slcan": ("elbow-canopen", SLCAN | {"bitrate": 250_000}),
    "ak-gs_usb": ("knee", GS_USB),
    "odrive-slcan": ("knee-odrive", SLCAN | {"bitrate": 250_000}),
    "odrive-0.6": ("knee-odrive", {"firmware": "0.6"}),
}
# What else to change where `direction` is reversed.
REVERSED = {
    "elbow": {"zero_counts": -70_000, "node": 3},
    "elbow-canopen": {"zero_counts": 123_456, "node": 9},
    "knee": {"zero_deg": 13.0, "node": 5},
    "knee-odrive": {"zero_turns": 0.37, "node": 3, "encoder_direction": -1},
    "knee-odrive-usb": {"zero_turns": -0.2, "axis": 1, "encoder_direction": -1},
    "elbow-dynamixel": {"zero_counts": 300, "node": 7, "gear_ratio": 1.5},
}
WITHOUT_WATCHDOG = ("epos4-serial", "cubemars-ak")
SILENT_WITHOUT_POWER = ("dynamixel-x",)  # with no adapter to answer in its place


@pytest.fixture(params=KITS)
def kit(request):
    name, drive = KITS[request.param]

    def build(reverse=False, **options):
        other = REVERSED.get(name, {}) | {"direction": -1} if reverse else {}
        return Bench(name, **options, **drive | other)

    return build


def pushing(bench):
    """A command that presses the bolted shaft towards flexion."""
    if bench.rig.drive.mode is Mode.TORQUE:
        return Command(Mode.TORQUE, True, torque_nm=3.0)
    return Command(Mode.POSITION, True, 86.0)


def test_every_kind_is_under_contract_and_emulated():
    kinds = {get_args(each.model_fields["kind"].annotation)[0] for each in get_args(AnyDrive)}
    assert kinds == set(DRIVES), (
        "each needs a row in drivers/drives/catalogue.py and in hil/devices/catalogue.py"
    )
    assert kinds <= set(KITS), "each needs a template"


@pytest.mark.parametrize("reverse", [False, True])
def test_opens_unpowered_arms_without_a_jump_and_reports_the_joint(kit, reverse):
    bench = kit(reverse)
    with bench.open() as motor:
        assert not bench.run(motor, 50, SAFE).enabled
        assert bench.arm(motor).angle_deg == pytest.approx(85, abs=0.1)
        bench.run(motor, 50, PREPARE)
        assert np.abs(bench.motor_nm).max() < 0.25
        joint = bench.run(motor, 300, pushing(bench))
        assert bench.shaft.torque_nm > 1.5
        assert joint.torque_nm == pytest.approx(bench.shaft.torque_nm, rel=0.05)
        assert joint.angle_deg == pytest.approx(bench.shaft.angle_deg, abs=0.1)
        assert max(bench.ages_ms) <= max(15, bench.rig.drive.period_ms + 3)
        assert set(np.diff(bench.sent)) == {bench.rig.drive.period_ms}
    assert not bench.device.driving
    assert bench.shaft.torque_nm == 0


@pytest.mark.parametrize("reverse", [False, True])
def test_follows_a_path_or_gives_torque_with_damping(kit, reverse):
    if kit().rig.drive.mode is Mode.POSITION:
        bench = kit(reverse, joint=StrappedLimb(SERVO, 0.0, 60.0, 60.0))
        with bench.open() as motor:
            bench.arm(motor)
            bench.run(
                motor,
                800,
                lambda n: Command(Mode.POSITION, True, 60 - min(n, 500) / 25, -40.0 * (n < 500)),
            )
            assert bench.shaft.angle_deg == pytest.approx(40, abs=0.5)
        return
    bench = kit(reverse)
    with bench.open() as motor:
        bench.arm(motor)
        bench.shaft.speed_deg_s = 100.0
        joint = bench.run(motor, 300, Command(Mode.TORQUE, True, 0, 40.0, -1.0, 0.05))
        assert bench.shaft.torque_nm == pytest.approx(-1 + 0.05 * (40 - 100), abs=0.1)
        assert joint.speed_deg_s == pytest.approx(100, abs=1.5)
        bench.run(motor, 200, Command(Mode.SAFE, True))
        assert bench.shaft.torque_nm == pytest.approx(-100 * bench.rig.bounds.safe_damping, abs=0.1)


@pytest.mark.parametrize("how", ["remembered", "rebooted", "power cycled"])
def test_arming_again_elsewhere_does_not_jump(kit, how):
    bench = kit(powered=how != "power cycled")
    with bench.open() as motor:
        bench.arm(motor)
        bench.run(motor, 50, pushing(bench))
        bench.wire.unplug()  # so that it never hears the command withdrawn
        bench.run(motor, 30, SAFE)
        if how == "rebooted":
            bench.device.reboot()
            bench.device.referenced, bench.device._zero_counts = True, 0  # an EPOS4, homed again
        bench.run(motor, 120, SAFE)
        bench.wire.to_device.cut = bench.wire.to_host.cut = False
        bench.run(motor, 50, SAFE)
        if bench.rig.drive.safe_state == "release":
            assert bench.shaft.torque_nm == 0
        bench.shaft.limb_deg = 97.0
        bench.run(motor, 40, SAFE)
        if bench.rig.drive.safe_state == "hold":
            bench.run(motor, 10, PREPARE)  # until then it holds, as it should
        bench.motor_nm.clear()
        assert bench.arm(motor).angle_deg == pytest.approx(97, abs=0.1)
        bench.run(motor, 50, PREPARE)
        assert np.abs(bench.motor_nm).max() < 0.3


def test_safe_goes_out_on_its_first_tick_at_every_phase(kit):
    bench = kit(powered=True)
    with bench.open() as motor:
        for phase in range(bench.rig.drive.period_ms):
            bench.arm(motor)
            bench.run(motor, 30 + phase, pushing(bench))
            assert bench.device.driving
            bench.run(motor, 20, SAFE, lambda _: not bench.device.driving)
            assert bench.sent[0] == 0
            assert not bench.device.driving


def test_a_fault_is_named_within_45_ms_and_nothing_enables_it_again(kit):
    bench = kit()
    code, text = next(iter(bench.rig.drive.errors.items()))
    with bench.open() as motor:
        bench.arm(motor)
        bench.run(motor, 37, pushing(bench))
        if getattr(bench.rig.drive, "firmware", "") == "0.6":
            code, text = 0x4000, "overheating"
        bench.device.fail(code)
        joint = bench.run(motor, 45, pushing(bench), lambda joint: joint.error)
        assert text in bench.rig.drive.describe(joint.error)
        bench.run(motor, 100, pushing(bench))
        assert not bench.device.driving
        bench.run(motor, 150, SAFE)
        bench.arm(motor)


def test_a_reboot_in_use_leaves_it_off(kit):
    bench = kit()
    with bench.open() as motor:
        bench.arm(motor)
        bench.run(motor, 20, pushing(bench))
        bench.device.reboot()
        bench.motor_nm.clear()
        bench.run(motor, 1000, pushing(bench))
        assert not any(bench.motor_nm)
        assert any(not j.enabled for j in bench.joints[:50]) or bench.ages_ms[49] > 46


@pytest.mark.parametrize("lane", ["to_host", "to_device"])
def test_a_lost_link_goes_stale_and_trips_the_drives_watchdog(kit, lane):
    bench = kit()
    with bench.open() as motor:
        bench.arm(motor)
        bench.run(motor, 50, pushing(bench))
        getattr(bench.wire, lane).cut = True
        bench.run(motor, 70, pushing(bench))
        assert bench.ages_ms[49] > 46
        if lane == "to_device":
            assert bench.device.driving == (bench.rig.drive.kind in WITHOUT_WATCHDOG)


@pytest.mark.parametrize(("step_ms", "growth"), [(16, 0), (30, 0), (60, 0), (0, 0.12), (0, 0.004)])
def test_a_late_reply_does_not_pass_for_fresh(kit, step_ms, growth):
    """The shaft sinks 0.05° each millisecond, so an angle tells when it was measured."""
    bench = kit()

    def sinking(n):
        bench.shaft.limb_deg = 85 - 0.05 * n
        return Command(Mode.SAFE, True)

    with bench.open() as motor:
        bench.arm(motor)
        bench.run(motor, 200, Command(Mode.SAFE, True))
        bench.delay_replies(step_ms, growth)
        bench.run(motor, ms := 3000 if 0 < growth < 0.01 else 500, sinking)
    measured_ms = np.array([85 - joint.angle_deg for joint in bench.joints]) / 0.05
    hidden_ms = np.nanmax(np.arange(ms) - measured_ms - bench.ages_ms)
    assert hidden_ms <= 6


@pytest.mark.parametrize("lag_ms", [0, 2, 5, 9])
@pytest.mark.parametrize(
    "kind", [kind for kind, (name, _) in KITS.items() if template(name).drive.mode is Mode.TORQUE]
)
def test_s10_a_torque_drive_that_is_moved_on_a_slow_link_trips_no_guard(kind, lag_ms):
    bench = Bench(KITS[kind][0], **KITS[kind][1])
    bounds, last, rows = bench.rig.bounds, PREPARE, np.empty((0, 1))
    guard = array_of(drive_guard(bounds, bench.rig.drive.period_ms, None))[0]
    limits = array_of(bounds.frozen())[0]
    with bench.open() as motor:
        bench.arm(motor)
        bench.delay_replies(lag_ms)
        bench.run(motor, 100, PREPARE)
        for n in range(500):
            bench.shaft.speed_deg_s = speed_deg_s = -min(n, 100)
            bench.shaft.limb_deg += speed_deg_s / 1000
            command = Command(Mode.TORQUE, True, bench.shaft.limb_deg, speed_deg_s)
            joint = bench.run(motor, 1, command)
            tick = array_of(Tick(powered=True, joint=Report(**joint._asdict())))[0]
            sent = array_of(Setpoint(**last._asdict()))[0]
            assert not check_drive(guard, limits, tick, rows, sent, bench.clock.now_ns(), 0.0), n
            last = command


def test_the_drive_limits_its_own_torque(kit):
    bench = kit()
    most_nm = bench.rig.limits.torque_nm  # an AK has no such setting, so its driver stands in
    with bench.open() as motor:
        bench.arm(motor)
        bench.run(motor, 300, pushing(bench)._replace(angle_deg=92.0, torque_nm=30.0))
        assert max(bench.motor_nm) == pytest.approx(most_nm, rel=0.01)


def test_noise_on_the_link_is_never_taken_for_the_joint(kit):
    bench, rng = kit(), np.random.default_rng(0)
    with bench.open() as motor:
        bench.arm(motor)
        for _ in range(150):
            bench.wire.to_host.send(rng.bytes(rng.integers(1, 30)), bench.clock.now_ns())
            assert bench.run(motor, 3, PREPARE).angle_deg == pytest.approx(85, abs=0.1)
        assert bench.run(motor, 60, PREPARE).enabled


@pytest.mark.parametrize("trouble", ["silent", "babbling"])
def test_a_silent_or_babbling_port_is_refused_within_3_s(kit, trouble):
    bench, rng = kit(powered=True), np.random.default_rng(1)
    bench.wait(1600)
    bench.wire.to_device.cut = True
    if trouble == "babbling":
        bench.world.source.step = lambda now_ns: bench.wire.to_host.send(rng.bytes(4), now_ns)
    start_ns = bench.clock.now_ns()
    if trouble == "silent" and bench.rig.drive.kind in SILENT_WITHOUT_POWER:
        with bench.open() as motor:  # as it is without power, so only arming can tell
            assert not bench.run(motor, 100, PREPARE).enabled
    else:
        with pytest.raises(InputError, match=r"[Cc]heck"), bench.open():
            pass
        assert bench.clock.now_ns() - start_ns < 3 * SECOND
    assert not any(bench.motor_nm)


def test_a_position_drive_is_refused_for_assistance():
    servo = template("elbow-dynamixel").drive
    with pytest.raises(InputError, match="torque, which dynamixel-x lacks"):
        template("knee").changed(drive=servo)


def test_no_hardware_library_is_imported_before_its_device_is_opened():
    code = "import sys, myoexo.drivers.drives.catalogue; print({'can', 'usb'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
