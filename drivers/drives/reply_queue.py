"""Dating replies that are all alike, from a drive that answers each request once."""

from collections import deque

from myoexo.controller.interfaces import MS, NEVER_NS

_QUIET_NS = 5 * MS  # replies to requests 2 ms apart leave no such gap
_BURST, _MOST_LOSSES, _FORGIVEN = 4, 10, 0.25  # one outage counts little; a fifth may be lost
_MOST_WAITING = 64  # more than go out before the drive counts as silent


class ReplyQueue:
    """Each reply answers the oldest request that has none yet.

    A lost frame makes every later reply seem late. So when more requests wait than usual, no more
    are made until the replies have stopped. Whatever still waits then was lost. A link
    that only trickles looks the same, so one that keeps losing gets no more credit.
    """

    def __init__(self) -> None:
        self._waiting: deque[int] = deque(maxlen=_MOST_WAITING)
        self._usual: int | None = None
        self._asked_ns = self._heard_ns = NEVER_NS
        self._draining, self._losses = False, 0.0

    def drain(self) -> None:
        self._draining, self._losses = True, 0.0

    def may_ask(self, now_ns: int) -> bool:
        if self._draining and now_ns - max(self._asked_ns, self._heard_ns) >= _QUIET_NS:
            self._losses += min(len(self._waiting), _BURST)
            self._waiting.clear()
            self._draining, self._usual = False, None
        return not self._draining

    def asked(self, now_ns: int) -> None:
        self._waiting.append(now_ns)
        self._asked_ns = now_ns

    def answered(self, replies: int, now_ns: int) -> int:
        """When the last of these was asked for."""
        waiting, stamp_ns, self._heard_ns = self._waiting, self._asked_ns, now_ns
        if self._losses > _MOST_LOSSES:
            return NEVER_NS
        self._losses = max(0.0, self._losses - _FORGIVEN * replies)
        for _ in range(min(replies, len(waiting))):
            stamp_ns = waiting.popleft()
        if self._usual is None:
            self._usual = len(waiting)
        self._draining |= len(waiting) > self._usual + 1
        return stamp_ns
