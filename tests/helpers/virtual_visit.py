"""A whole `Visit` on the virtual clock: the real loop and drivers, in place of their process."""

from contextlib import ExitStack, contextmanager
from functools import partial
from unittest import mock

from myoexo.controller.interfaces import TICK_NS
from myoexo.controller.limits import Adjustment
from myoexo.hil import staging
from myoexo.hil.attendant import Attendant
from myoexo.hil.cues import obey
from myoexo.hil.virtual_time import VirtualClock
from myoexo.rig.wiring import build_controller, open_loop
from myoexo.runtime.operator_keys import QUIT_KEY, meaning
from myoexo.runtime.tick_records import RingRecords
from myoexo.session.recorder import Recorder
from myoexo.visit.hookup import Hookup
from myoexo.visit.protocols import protocol
from myoexo.visit.visit import Visit


class VirtualSession:
    signalled, law_name, notes = False, None, ()

    def __init__(self, virtual, rig, profile, folder, *, info, limb, **_):
        self.rig, self.loop, self._clock, self._keys = rig, self, virtual, b""
        self._records, self.adjustment = RingRecords(rig), Adjustment().within(rig.bounds)
        self._recorder = Recorder(folder, rig, profile, self._records, {}, info, limb=limb)
        self._controller = build_controller(rig, profile, info.holding, limb=limb)
        self._quit = self._powered = False

    def __enter__(self):
        self._stack = ExitStack()
        opened = open_loop(self.rig, self._controller, self._clock, self, self._records)
        self._loop = self._stack.enter_context(opened)
        self._stack.enter_context(self._recorder)
        return self

    def __exit__(self, *_):
        with self._stack:
            self.order(QUIT_KEY)
            self._loop.run()
            self._flush()

    def order(self, keys):
        self._keys += keys
        self._quit |= keys == QUIT_KEY

    def adjust(self, adjustment):
        self.adjustment = adjustment.within(self.rig.bounds)

    def read(self, now_ns):
        keys, self._keys = self._keys, b""
        return meaning(keys)

    def ticks(self):
        while not self._quit or self._powered:
            for _ in range(100):
                self._clock.sleep_until(self._clock.now_ns() + TICK_NS)
                self._loop.tick(self._clock.now_ns())
            ticks = self._flush()
            self._powered = ticks["power"][-1]
            yield ticks

    def _flush(self):
        self._records.publish()
        ticks, self.samples = self._recorder.flush(), self._recorder.latest["samples"]
        return ticks


def virtual_visit(rig, folder, length="brief", seed=1, cue=lambda name: name, **options):
    """Gives the visit, and what tells the world a line. `cue` may change what the wearer hears."""
    world = staging.guided(rig, protocol(rig, length), 20, seed)
    with mock.patch("myoexo.visit.visit.LiveSession", partial(VirtualSession, VirtualClock(world))):
        visit = Visit(
            rig,
            folder,
            hookup=Hookup(cue=lambda what: world.signals.cue(cue(what))),
            brief=length == "brief",
            **options,
        )
    return visit, partial(obey, world, Attendant(world))


@contextmanager
def virtual_devices(rig, steps, hookup):
    """For a `Clinic`."""
    world = staging.guided(rig, steps, 20)
    with mock.patch("myoexo.visit.visit.LiveSession", partial(VirtualSession, VirtualClock(world))):
        yield rig, Hookup(cue=world.signals.cue)


def press(visit, *wanted):
    """The first of them that is possible."""
    for action in [each for each in wanted if each in visit.view()["actions"]][:1]:
        visit.act(action)


def calibrate(visit):
    """Straight through, to the verdict."""
    visit.run(
        lambda *_: press(visit, "calibrate", "arm", "next"),
        lambda: visit.view()["phase"] == "verdict" and visit.act("end"),
    )
    return visit.now.verdict
