"""The wearer's intent: the estimate, and how far the signals behind it can be trusted."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.interfaces import Joint, Samples
from myoexo.controller.kernels import kernel
from myoexo.controller.safety.faults import FINE, Fault, Finding
from myoexo.controller.safety.signal_guard import SignalGuard, trust_in
from myoexo.controller.stream import Block, Stream, unchecked_step

JOINT = None
# Where an input of the estimator comes from: a channel's place, a fixed value, or the drive.
Source = int | float | None
_USUAL_ROWS = 8  # more come only after a stall
_HELD_SETTLING_TICKS = 750


class Intent:
    """It calls kernels and little else: with caches cold from the sleep, each call into numpy
    costs as much as a whole model."""

    def __init__(
        self, stream: Stream, sources: Sequence[Source], output: str, guard: SignalGuard
    ) -> None:
        self._step, self._guard = unchecked_step(stream), guard
        inputs, outputs = stream.inputs, stream.outputs
        # What is not a column of the samples is the drive's angle (NaN here) or a fixed value.
        self._columns = np.array([1 + each if isinstance(each, int) else 0 for each in sources])
        self._fixed = np.array([each if isinstance(each, float) else math.nan for each in sources])
        self._measured = output not in outputs
        self._output = (inputs if self._measured else outputs).index(output)
        self._confidence = "confidence" in outputs and outputs.index("confidence")
        blocks = np.empty((_USUAL_ROWS, len(inputs))), np.empty((_USUAL_ROWS, len(outputs)))
        self._blocks = [(blocks[0][:count], blocks[1][:count]) for count in range(_USUAL_ROWS)]
        self._widths = len(inputs), len(outputs)
        self._joint_deg = 90.0  # until an unpowered drive first reports
        self.estimate, self.trust, self.borne_out = 0.0, 1.0, 1.0
        _gather(np.empty((0, 1)), self._columns, self._fixed, self._joint_deg, blocks[0])

    def push(self, samples: Samples, joint: Joint) -> Finding:
        if count := len(rows := samples.rows):
            self._guard.push(rows)
            if math.isfinite(joint.angle_deg):
                self._joint_deg = float(joint.angle_deg)
            if count < _USUAL_ROWS:
                block, out = self._blocks[count]
            else:
                block, out = (np.empty((count, width)) for width in self._widths)
            _gather(rows, self._columns, self._fixed, self._joint_deg, block)
            self._step(block, out)
            self._take(block, out.tolist())
        return self._guard.danger if math.isfinite(self.estimate) else Finding(Fault.NOT_FINITE)

    def unready(self) -> Finding:
        return self._guard.unready()

    def _take(self, block: Block, rows: list[list[float]]) -> None:
        self.estimate = block.item(-1, self._output) if self._measured else rows[-1][self._output]
        for row in rows:
            if not math.isfinite(sum(row)):
                self.estimate = math.nan
        self.trust, self.borne_out = self._guard.trust, self._guard.borne_out
        if self._confidence:
            self.trust *= trust_in(rows[-1][self._confidence])


@kernel
def _gather(
    rows: Block, columns: NDArray[np.int64], fixed: Block, joint_deg: float, block: Block
) -> None:
    for n in range(len(columns)):
        other = joint_deg if math.isnan(fixed[n]) else fixed[n]
        for i in range(len(rows)):
            block[i, n] = rows[i, columns[n]] if columns[n] else other


class Held:
    """In a calibration the operator names the angle, and EMG moves nothing."""

    borne_out = 1.0

    def __init__(self) -> None:
        self.estimate, self.trust, self._ticks = 90.0, 1.0, 0

    def push(self, samples: Samples, joint: Joint) -> Finding:
        self._ticks += 1
        return FINE

    def unready(self) -> Finding:
        """So that a key typed ahead does not arm it."""
        return FINE if self._ticks > _HELD_SETTLING_TICKS else Finding(Fault.SETTLING)
