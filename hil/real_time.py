"""The world in real time, behind pseudo-terminals and local sockets."""

import fcntl
import os
import select
import signal
import socket
import struct
import tty
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from myoexo.controller.interfaces import MS, SECOND
from myoexo.drivers.ports import EMULATED, REPLY, REQUEST
from myoexo.hil.attendant import Attendant
from myoexo.hil.cues import obey
from myoexo.hil.devices.harness import SharedBus, Wire, garble
from myoexo.hil.stalls import HARMLESS_S
from myoexo.hil.world import PLANT, STEP_NS, World
from myoexo.rig.rig_file import Rig
from myoexo.runtime import child_process, realtime
from myoexo.runtime.ring import CAPACITY, Ring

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


class Sockets:
    """Each bus as a socket in `folder`, which only this user can reach."""

    def __init__(self, buses: Mapping[str, SharedBus], folder: str) -> None:
        self.ports: dict[str, str] = {}
        self.open: dict[socket.socket, SharedBus] = {}
        for number, (port, bus) in enumerate(buses.items()):
            listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            listener.bind(path := f"{folder}/bus{number}")
            listener.listen()
            self.ports[port], self.open[listener] = EMULATED + path, bus
        self._listeners = set(self.open)

    def answer(self, connection: socket.socket, now_ns: int) -> None:
        bus = self.open[connection]
        if connection in self._listeners:
            self.open[connection.accept()[0]] = bus
            return
        try:
            number, address, length = REQUEST.unpack_from(request := connection.recv(4096))
            reply = bus.transfer(address, request[REQUEST.size :], length, now_ns)
            if not bus.stuck:
                connection.send(REPLY.pack(number, reply is not None) + (reply or b""))
        except (OSError, struct.error):
            del self.open[connection]
            connection.close()


class Job(NamedTuple):
    world: World
    epoch_ns: int
    plant_fd: int | None
    folder: str
    cues_fd: int | None
    core: int
    answers_fd: int | None


class _Plant(Ring):
    """The world goes on while no session takes its records."""

    def put(self, records: bytes | memoryview) -> None:
        if self.backlog() < CAPACITY:
            super().put(records)


def _confess(behind_ns: int) -> None:
    """With no plant's record to show it, a stall here would pass for a device's silence."""
    line = (
        f"This computer held the simulator up for {behind_ns // MS} ms. If a session stopped just "
        "now, its devices were not at fault: arm again.\n"
    )
    with suppress(OSError):
        if select.select([], [2], [], 0)[1]:
            os.write(2, line.encode())


def work(job: Job, orders: int, ready: Callable[[dict[str, str]], None]) -> None:
    """Reports what stands in for each port, then runs until its orders end."""
    realtime.name_process("myoexo-world")
    # Real devices outlive a Ctrl-C, and so must these, to show the host making them safe.
    for number in child_process.ENDING_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    world, clock = job.world, realtime.RealClock(job.epoch_ns)
    sockets = Sockets(world.buses, job.folder)
    ports = {section: getattr(world.rig, section).port for section in world.wires}
    # A wire behind a USB bus only carries that device's packets.
    terminals = {p: Terminal(world.wires[s]) for s, p in ports.items() if p not in world.buses}
    by_fd = {terminal.fd: terminal for terminal in terminals.values()}
    world.advance(world.now_ns + STEP_NS)  # loads its kernels
    # As a rule on the loop's core, and ahead of it: what holds up one then holds up the other, and
    # devices are never found silent merely because this process was kept waiting.
    realtime.claim(job.core, realtime.PRIORITY + 1)
    world.now_ns = clock.now_ns() // STEP_NS * STEP_NS
    world.plant = None if job.plant_fd is None else _Plant(PLANT, job.plant_fd)
    ready({port: terminal.path for port, terminal in terminals.items()} | sockets.ports)

    attendant = Attendant(world)
    wait_ns, cues = 0, [] if job.cues_fd is None else [job.cues_fd]
    while True:
        watched: list[Any] = [orders, *cues, *by_fd, *sockets.open]
        if orders in (readable := select.select(watched, [], [], wait_ns / SECOND)[0]):
            break
        now_ns = clock.now_ns()
        for fd in by_fd.keys() & readable:
            by_fd[fd].listen(now_ns)
        if not world.plant and (behind_ns := now_ns - world.now_ns) > HARMLESS_S * SECOND:
            _confess(behind_ns)
        world.advance(now_ns)
        if cues and cues[0] in readable:
            if not (lines := os.read(cues[0], 65_536)):
                cues = []
            for line in lines.decode(errors="replace").splitlines():
                if (answer := obey(world, attendant, line)) is not None and job.answers_fd:
                    os.write(job.answers_fd, f"{answer}\n".encode())
        for connection in sockets.open.keys() & readable:
            sockets.answer(connection, now_ns)
        due_ns = world.now_ns + STEP_NS
        for terminal in by_fd.values():
            terminal.deliver(now_ns)
            due_ns = min(due_ns, terminal.wire.to_host.next_arrival_ns() or due_ns)
        wait_ns = max(0, due_ns - clock.now_ns())
    if world.plant:
        world.plant.publish()


@contextmanager
def served(
    world: World,
    clock: realtime.RealClock,
    plant: Ring | None = None,
    cues_fd: int | None = None,
    core: int = -1,
    answers_fd: int | None = None,
) -> Iterator[Rig]:
    """Runs the world in a process of its own, and yields its rig with the emulated ports.

    It obeys the lines that it reads from `cues_fd`, and answers on `answers_fd`.
    """
    with TemporaryDirectory(prefix="myoexo-") as folder:
        plant_fd = plant.fd if plant else None
        job = Job(world, clock.epoch_ns, plant_fd, folder, cues_fd, core, answers_fd)
        fds = [fd for fd in (plant_fd, cues_fd, answers_fd) if fd is not None]
        with child_process.Child(__name__, job, fds) as process:
            ports, stored = process.ready(), world.rig.model_dump(exclude_none=True)
            for table in stored["source"], stored["drive"], stored.get("gpio"), *stored["sensors"]:
                if table:
                    table["port"] = ports[table["port"]]
            yield world.rig.changed(**stored)


if __name__ == "__main__":
    child_process.serve(work)
