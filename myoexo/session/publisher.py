"""Publishing a session over Lab Streaming Layer, from the process that records it."""

import socket
import time
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.interfaces import SECOND
from myoexo.drivers.links.lsl import binding
from myoexo.rig.rig_file import Rig
from myoexo.runtime.child_process import ending_signals_blocked
from myoexo.runtime.tick_records import WORDS

_LINGER_S = 0.3  # an outlet that closes drops what it has yet to send


class Publisher:
    """It does nothing, and imports no liblsl, unless the rig asks.

    Each tick keeps its own time, so a late batch shifts nothing. The streams claim no steady rate,
    since a reader would then smooth a skipped tick away. A slow reader loses its oldest samples.
    """

    def __init__(self, rig: Rig, epoch_ns: int) -> None:
        self._asked, self._epoch_s = rig.publish, epoch_ns / SECOND  # on Linux, liblsl's clock too
        estimate = "deg" if rig.mirrors else "effort" if rig.carries else "N·m"
        self._units = {"joint_deg": "deg", "estimate": estimate}
        self._units |= {"reference_deg": "deg"} if rig.has_reference else {}
        self._outlets: list[Any] = []
        self._last = -1, -1

    def __enter__(self) -> Self:
        if self._asked:
            lsl, name = binding(), self._asked.lsl
            # With an ID, a recorder follows the stream from one session of a visit to the next.
            source = f"myoexo {socket.gethostname()} {name}"
            values = lsl.StreamInfo(name, "MoCap", len(self._units), 0, "double64", source)
            values.set_channel_labels(list(self._units))
            values.set_channel_units(list(self._units.values()))
            events = lsl.StreamInfo(f"{name}-events", "Markers", 1, 0, "string", f"{source} events")
            with ending_signals_blocked():  # in liblsl's threads
                self._outlets = [lsl.StreamOutlet(values), lsl.StreamOutlet(events)]
        return self

    def __exit__(self, *_: object) -> None:
        if any(outlet.have_consumers() for outlet in self._outlets):
            time.sleep(_LINGER_S)
        self._outlets = []

    def feed(self, ticks: NDArray[np.void]) -> NDArray[np.void]:
        """Returns them. An event is a new state, with its cause if that is a fault."""
        if not (self._outlets and len(ticks)):
            return ticks
        (values, events), stamps_s = self._outlets, (ticks["time_s"] + self._epoch_s).tolist()
        values.push_chunk(np.column_stack([ticks[name] for name in self._units]), stamps_s)
        for stamp_s, state, fault in zip(stamps_s, ticks["state"], ticks["fault"], strict=True):
            if (state, fault) != self._last:
                cause = f": {WORDS['fault'][fault]}" if fault else ""
                events.push_sample([WORDS["state"][state] + cause], stamp_s)
                self._last = state, fault
        return ticks
