"""A dialogue with the drive's dictionary, one exchange at a time, that never makes a tick wait."""

from collections.abc import Callable, Generator
from typing import Protocol

from myoexo.controller.interfaces import MS, NEVER_NS
from myoexo.drivers.drives.common import is_due
from myoexo.drivers.drives.epos4.objects import Entry, Request

# Replies carry no number, so a late one could pass for the next. After a time-out, nothing is
# believed until the drive has refused a fence: an object, or a subindex, that does not exist. The
# two take turns, and their abort codes differ, so that a late refusal of the last one is no proof.
_FENCES = {Entry(0x0000, 0, "I"): 0x0602_0000, Entry(0x607D, 0x7F, "I"): 0x0609_0011}
TIMEOUT_NS, _LEAST_TICKS = 8 * MS, 3

# Yields each request in turn, and is sent the value read. A function is asked at the last moment.
Asking = Request | Callable[[], Request]
Dialogue = Generator[Asking, int, None]


class Access(Protocol):
    slot_ms: int  # what one exchange gets
    quiet_ns: int  # after a request: until then nothing can come, and nothing need be sent

    def send(self, request: Request) -> None: ...

    def replies(self) -> list[tuple[int, bytes]]:
        """Each is an abort code or 0, then four bytes unless it answers a write."""

    def feed(self, now_ns: int) -> None:
        """Shows the drive that the host lives, where the link has a way to."""

    def recover(self) -> Dialogue:
        """Does what the link needs before a fault can be reset and the drive enabled."""

    def farewell(self) -> tuple[Request, ...]:
        """What undoes that."""


class Exchanges:
    """A request that the drive refuses is repeated, and `refused` is set."""

    def __init__(self, access: Access, dialogue: Dialogue) -> None:
        self.access, self.timeout_ns = access, TIMEOUT_NS
        self.pending: Request | None = None
        self.in_step = self.refused = self._answered = False
        self.sent_ns, self.quickest_ns, self._ticks = NEVER_NS, 1000 * MS, 0
        self.quiet_until_ns = NEVER_NS
        self._fence, self._last_fence = _FENCES
        self.begin(dialogue)

    def begin(self, dialogue: Dialogue) -> None:
        self._dialogue, self._next = dialogue, next(dialogue)
        if self.pending:  # its reply is no longer wanted
            self.pending, self.in_step = Request(self._fence), False

    def listen(self, now_ns: int) -> None:
        for error, data in self.access.replies():
            if self.pending:
                if self.in_step:
                    self.quickest_ns = min(self.quickest_ns, now_ns - self.sent_ns)
                self._take(self.pending, error, data)
        self._ticks += 1  # a request may go out late in a tick that is held up
        if self.pending and self._ticks > _LEAST_TICKS and now_ns - self.sent_ns > self.timeout_ns:
            self.pending, self.in_step = None, False

    def go_on(self, now_ns: int) -> None:
        if self.pending or not is_due(now_ns - self.sent_ns, self.access.slot_ms):
            return
        request = self._next if self.in_step else Request(self._fence)
        self.send(request() if callable(request) else request, now_ns)

    def send(self, request: Request, now_ns: int) -> None:
        """Out of turn."""
        self.pending, self.sent_ns, self._ticks = request, now_ns, 0
        self.quiet_until_ns = now_ns + self.access.quiet_ns
        self.access.send(request)

    def _take(self, request: Request, error: int, data: bytes) -> None:
        if request.entry is self._fence:
            if error not in (0, _FENCES[self._last_fence]) and len(data) == 4:
                self.pending, self.in_step = None, True
                self._fence, self._last_fence = self._last_fence, self._fence
        elif error == _FENCES[self._last_fence] and len(data) == 4 and self._answered:
            pass  # a late answer to an earlier fence
        elif error:
            self.pending, self.refused = None, True
        elif len(data) == (4 if request.value is None else 0):
            self.pending, self._answered = None, True
            self._next = self._dialogue.send(request.entry.unpack(data) if data else 0)
