"""The world in real time, behind pseudo-terminals."""

import fcntl
import os
import select
import signal
import struct
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from myoexo.controller.interfaces import SECOND
from myoexo.hil.wire import Wire, garble
from myoexo.hil.world import PLANT, STEP_NS, World
from myoexo.session import child, realtime
from myoexo.session.rig import Rig
from myoexo.session.ring import Ring

_TCGETS2, _TERMIOS2 = 0x802C542A, struct.Struct("40xI")  # ends in the output's baud rate


class Terminal:
    """The host's end of a wire, as a serial port that any program can open."""

    def __init__(self, wire: Wire) -> None:
        # The far side stays open, so that hosts can come and go.
        self.wire, (self.fd, self._far) = wire, os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self.fd, False)
        self.path = os.ttyname(self._far)

    def listen(self, now_ns: int) -> None:
        with suppress(BlockingIOError):
            self.wire.to_device.send(self._carry(os.read(self.fd, 4096)), now_ns)

    def deliver(self, now_ns: int) -> None:
        if data := self.wire.to_host.receive(now_ns):
            with suppress(BlockingIOError):
                os.write(self.fd, self._carry(data))

    def _carry(self, data: bytes) -> bytes:
        (baud,) = _TERMIOS2.unpack(fcntl.ioctl(self.fd, _TCGETS2, bytes(_TERMIOS2.size)))
        return data if baud == self.wire.baud or self.wire.usb else garble(data)


class Job(NamedTuple):
    world: World
    epoch_ns: int
    plant_fd: int | None


def work(job: Job, orders: int, ready: Callable[[dict[str, str]], None]) -> None:
    """Reports each section's port, then runs until its orders end."""
    realtime.name_process("myoexo-world")
    # Real devices outlive a Ctrl-C, and so must these, to show the host making them safe.
    for number in child.ENDING_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    world, clock = job.world, realtime.RealClock(job.epoch_ns)
    terminals = {section: Terminal(wire) for section, wire in world.wires.items()}
    by_fd = {terminal.fd: terminal for terminal in terminals.values()}
    world.plant = None if job.plant_fd is None else Ring(PLANT, job.plant_fd)
    # On the loop's core and ahead of it: what holds up one then holds up the other, and the
    # devices are never found silent merely because this process was kept waiting.
    realtime.claim(priority=realtime.PRIORITY + 1)
    world.now_ns = clock.now_ns() // STEP_NS * STEP_NS
    ready({section: terminal.path for section, terminal in terminals.items()})

    wait_ns = 0
    while orders not in (readable := select.select([orders, *by_fd], [], [], wait_ns / SECOND)[0]):
        now_ns = clock.now_ns()
        for fd in readable:
            by_fd[fd].listen(now_ns)
        world.advance(now_ns)
        due_ns = world.now_ns + STEP_NS
        for terminal in by_fd.values():
            terminal.deliver(now_ns)
            due_ns = min(due_ns, terminal.wire.to_host.next_arrival_ns() or due_ns)
        wait_ns = max(0, due_ns - clock.now_ns())
    if world.plant:
        world.plant.publish()


@contextmanager
def served(world: World, clock: realtime.RealClock, plant: Ring | None = None) -> Iterator[Rig]:
    """Runs the world in a process of its own, and yields its rig with the emulated ports."""
    job = Job(world, clock.epoch_ns, plant.fd if plant else None)
    with child.Child(__name__, job, [plant.fd] if plant else []) as process:
        ports = process.ready()
        yield world.rig.changed(**{section: {"port": port} for section, port in ports.items()})


if __name__ == "__main__":
    child.serve(work)
