"""Removes each guard in turn, in a copy of the project, and checks that a test then fails.

python tests/mutants.py [part of a guard's name]
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# A line that begins with a path names the file. Then each guard takes three lines: its name and the
# words that select its test, the text to replace, and what replaces it.
TABLE = """
controller/safety/supervisor.py
S1 operator's action | controller/safety/test_safety_rules.py nothing_is_powered
    request == Request.ARM and danger
    danger
S1 readiness | controller/safety/test_safety_rules.py needs_a_relaxed
    danger == FINE and unready == FINE:
    danger == FINE:
S1 no danger at arming | controller/safety/test_safety_rules.py while_the_stop_button
    Request.ARM and danger == FINE
    Request.ARM
S3 arming time-out | controller/safety/test_safety_rules.py never_comes_up
    now_ns > self._deadline_ns
    False
S3 latch | controller/safety/test_safety_rules.py fault_latches
    State.FAULT, cause
    State.DISARMED, cause
S5 stop key | controller/safety/test_safety_rules.py holds_the_arm_up
    request >= Request.STOP
    False
controller/safety/rig_rules.py
S1 poor profile | controller/safety/test_safety_rules.py poor_profile
    if poor_profile:
    if False:
S5 slow input | controller/safety/test_safety_rules.py slow_input
    rig.rate_hz < LOWEST_ARMING_RATE_HZ
    False
S8 power line | controller/safety/test_safety_rules.py without_the_power_line
    rig.worn and not rig.watchdog
    False
S11 no holding | rig/test_rig_file.py never_held
    rig.mirrors or rig.weight_bearing
    rig.mirrors
S4 quick release | rig/test_rig_file.py mistake
    and not rig.quick_release
    and False
S11 no mirroring | rig/test_rig_file.py mistake
    if rig.mirrors:
    if False:
S11 a fifth | rig/test_rig_file.py s11
    rig.share > LARGEST_BEARING_SHARE
    False
S1 turn witnessed | rig/test_rig_file.py s11
    rig.turn_deg < UNAMBIGUOUS_TURN_DEG
    False
S11 harness | rig/test_rig_file.py s11
    if not rig.harness
    if False
controller/therapies/mirror.py
S1 fade in | controller/safety/test_limiter.py fades_in
    share = law.fade**2 * (3 - 2 * law.fade)
    share = 1.0
controller/therapies/torque_share.py
S1 torque fades in | controller/safety/test_limiter.py fades_in
    min(law.begun, law.fade)
    law.fade
S6 torque stops growing | controller/safety/test_limiter.py stops_growing
    if trust > 0:
    if True:
controller/safety/limiter.py
S2 no number | controller/safety/test_limiter.py no_number
    not math.isfinite(sum(wanted[2:]))
    False
S2 range | controller/safety/test_limiter.py leaves_the_range
    min(limits.min_deg, last_deg), max(limits.max_deg, last_deg)
    -1e6, 1e6
S2 speed | controller/safety/test_limiter.py leaves_the_range
    HEADROOM * limits.speed_deg_s,
    1e9,
S2 servo's torque rate | controller/safety/test_limiter.py sudden_torque
    abs(motor_nm) >= ceiling_nm
    False
S2 torque | controller/safety/test_limiter.py leaves_the_torque
    min(max(torque_nm, -most_nm), most_nm)
    1.5 * torque_nm
S2 torque rate | controller/safety/test_limiter.py leaves_the_torque
    min(max(step_nm, -most_step_nm), most_step_nm)
    step_nm
S2 soft ends | controller/safety/test_limiter.py towards_an_end
    min(max(torque_nm, -down_nm), up_nm)
    torque_nm
S2 speed under torque | controller/safety/test_limiter.py speed_limit
    _ramp((1 - along_deg_s / limits.speed_deg_s) / SPEED_FADE)
    1.0
controller/safety/yielding.py
S7 back off | controller/safety/test_safety_rules.py caught_limb
    abs(motor_nm) < min(
    0 < min(
S7 soft following | controller/safety/test_knee_safety.py spasm
    _PULL_SHARE * limits.yield_nm
    100.0
controller/intent.py
S2 estimate is no number | controller/safety/test_safety_rules.py estimate_that
    if math.isfinite(self.estimate) else
    if True else
controller/safety/permit.py
S1 zero lost | controller/safety/test_safety_rules.py lost_its_zero
    if self._drive_guard.zero_lost:
    if False:
S4 damping | controller/safety/test_knee_safety.py sinks
    _DAMP if now_ns < self._damp_until_ns else SAFE
    SAFE
S9 stalled recorder | controller/safety/test_safety_rules.py recorder_that_stalls
    if self._recorder_ok else
    if True else
controller/safety/timing_guard.py
S5 stop button | controller/safety/test_safety_rules.py stop_button
    if samples.stop_pressed:
    if False:
S5 stale EMG | controller/safety/test_safety_rules.py silent_emg
    not now_ns / SECOND - self._newest_s < self._stale_s
    False
lost samples | controller/safety/test_drive_and_timing_guards.py keeps_losing
    self._lost > _LARGEST_LOSS
    False
overruns | controller/safety/test_drive_and_timing_guards.py keeps_overrunning
    self._missed > _LARGEST_LOSS
    False
S8 long stall | controller/safety/test_drive_and_timing_guards.py long_stall
    since_last_ns > LOOP_STALL_NS or
    False or
controller/safety/drive_guard.py
S8 power lost | controller/safety/test_safety_rules.py drops_the_power
    if not powered:
    if False:
S5 stale drive | controller/safety/test_safety_rules.py drive_stale
    now_ns - joint.stamp_ns > STALE_DRIVE_NS
    False
S2 report is no number | controller/safety/test_drive_and_timing_guards.py at_once
    if math.isfinite(joint.angle_deg
    if True or (joint.angle_deg
S2 measured torque | controller/safety/test_drive_and_timing_guards.py at_once
    OVER_TORQUE * self._limits.torque_nm
    1e9
S5 drive error | controller/safety/test_drive_and_timing_guards.py stays_bad
    if joint.error:
    if False:
S5 drive disabled | controller/safety/test_drive_and_timing_guards.py stays_bad
    if not joint.enabled:
    if False:
S5 angle outside | controller/safety/test_drive_and_timing_guards.py stays_bad
    not self._low_deg <= joint.angle_deg <= self._high_deg
    False
S5 angle jumped | controller/safety/test_drive_and_timing_guards.py stays_bad
    if not lost_reports:
    if False:
S5 angle frozen | controller/safety/test_drive_and_timing_guards.py stays_put
    elif self._frozen(joint, last):
    elif False:
S5 servo runs blind | controller/safety/test_drive_and_timing_guards.py strains
    if blind else
    if False else
S5 spring runs blind | controller/safety/test_drive_and_timing_guards.py moves_on
    abs(last.angle_deg - self._aim_deg) > BLIND_DEG
    False
S5 second sensor | controller/safety/test_safety_rules.py second_sensor
    if self._witness and not abs(
    if False and not abs(
motor heat | controller/safety/test_drive_and_timing_guards.py stays_bad
    joint.temperature_c >= HOTTEST_C
    False
position not followed | controller/safety/test_safety_rules.py does_not_follow
    abs(last.angle_deg - joint.angle_deg) > allowed_deg
    False
torque not given | controller/safety/test_drive_and_timing_guards.py stays_bad
    abs(self._shortfall_nm) > SHORTFALL_NM
    0 > SHORTFALL_NM
speed against angle | controller/safety/test_drive_and_timing_guards.py stays_bad
    abs(self._drift_deg) > DRIFT_DEG
    False
S10 one bad report | controller/safety/test_drive_and_timing_guards.py one_bad
    now_ns - self._doubt_ns >= self._confirm_ns
    True
controller/safety/signal_guard.py
S1 other units | controller/safety/test_safety_rules.py other_units
    level < channel.rest / 4
    False
S6 angle sensor | controller/safety/test_knee_safety.py goniometer
    for a in angles
    for a in ()
S6 railed | controller/safety/test_signal_guard.py bad_channel
    state.railed_s >= _RAILED_S
    False
S6 flat | controller/safety/test_signal_guard.py bad_channel
    state.flat_s >= _FLAT_S
    False
S6 stuck | controller/safety/test_signal_guard.py bad_channel
    high and state.steady_s >= _STUCK_S
    False
S6 hum | controller/safety/test_signal_guard.py bad_channel
    difference < _HUM_MISMATCH * total
    False
S6 artefact | controller/safety/test_signal_guard.py bad_channel
    slow and state.quick > state.strong
    False
S6 distrust | controller/safety/test_signal_guard.py bad_channel
    state.taint > _TAINTED or
    False or
S6 held | controller/safety/test_signal_guard.py held
    state.held_s >= _HELD_S
    False
S6 creep | controller/safety/test_signal_guard.py creeps
    state.restless_s >= _RESTLESS_S
    False
controller/loop.py
S9 exception | controller/test_loop.py exception
    self.motor.write(SAFE, now_ns)
    pass
myoexo/runtime/operator_keys.py
S9 signals | runtime/test_processes.py loop-15
    signal.signal(number, self._on_signal)
    signal.signal(number, signal.SIG_DFL)
S9 recorder gone | session/test_session.py recorder_has_gone
    fd == self._orders or self._terminal
    self._terminal
myoexo/runtime/tick_records.py
S8 frozen recorder | runtime/test_processes.py frozen_recorder
    self._reader_runs and self.ticks.backlog() < _STALLED_TICKS
    self.ticks.backlog() < _STALLED_TICKS
"""


def mutants():
    lines = iter(TABLE.strip().splitlines())
    for line in lines:
        if "|" not in line:
            path = line
            continue
        name, test = line.split(" | ")
        yield name, path, next(lines).strip(), next(lines).strip(), *test.split()


def caught(copy, path, old, new, test_file, words):
    file = copy / path
    source, stat = file.read_text(), file.stat()
    file.write_text(source.replace(old, new, 1))
    try:
        command = [sys.executable, "-B", "-m", "pytest", "-xq", f"tests/{test_file}", "-k", words]
        environment = os.environ | {"PYTHONPATH": str(copy)}
        run = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    finally:
        file.write_text(source)
        os.utime(file, ns=(stat.st_atime_ns, stat.st_mtime_ns))  # keeps its compiled kernels
    return run.returncode == 1 and "FAILED" in run.stdout


def main():
    chosen, survivors = [m for m in mutants() if "".join(sys.argv[1:2]) in m[0]], 0
    with tempfile.TemporaryDirectory() as scratch:
        ignore = shutil.ignore_patterns(".*", "__pycache__", "sessions", "build")
        copy = shutil.copytree(ROOT, Path(scratch, "copy"), symlinks=True, ignore=ignore)
        for name, *mutant in chosen:
            survivors += not (died := caught(copy, *mutant))
            print(f"{'caught  ' if died else 'SURVIVED'}  {name}", flush=True)
    print(f"{len(chosen) - survivors} of {len(chosen)} removed guards were caught")
    return int(survivors > 0)


if __name__ == "__main__":
    sys.exit(main())
