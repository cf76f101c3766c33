"""The wearer's intent: the estimate, and how far the signals behind it can be trusted."""

import math
from collections.abc import Sequence

from myoexo.controller.faults import FINE, Fault, Finding
from myoexo.controller.interfaces import Joint, Samples
from myoexo.controller.quality import Quality
from myoexo.controller.stream import Block, Stream

JOINT = None
# Where an input of the estimator comes from: a channel's place, a fixed value, or the drive.
Source = int | float | None
_HELD_SETTLING_TICKS = 750
NO_CONFIDENCE, FULL_CONFIDENCE = 0.2, 0.5


class Intent:
    def __init__(
        self, stream: Stream, sources: Sequence[Source], output: str, quality: Quality
    ) -> None:
        self._stream, self.quality = stream, quality
        self._columns = [1 + source if isinstance(source, int) else 0 for source in sources]
        self._fixed = [(n, value) for n, value in enumerate(sources) if isinstance(value, float)]
        self._from_joint = [n for n, source in enumerate(sources) if source is JOINT]
        self._measured = output not in stream.outputs
        self._output = (stream.inputs if self._measured else stream.outputs).index(output)
        self._confidence = "confidence" in stream.outputs and stream.outputs.index("confidence")
        self._joint_deg = 90.0  # until an unpowered drive first reports
        self.estimate, self.trust = 0.0, 1.0

    def push(self, samples: Samples, joint: Joint) -> Finding:
        if len(samples.rows):
            self.quality.push(samples.rows)
            if math.isfinite(joint.angle_deg):
                self._joint_deg = joint.angle_deg
            block = samples.rows.take(self._columns, 1)
            for column, value in self._fixed:
                block[:, column] = value
            for column in self._from_joint:
                block[:, column] = self._joint_deg
            self._take(self._stream.push(block).tolist(), block)
        return self.quality.danger if math.isfinite(self.estimate) else Finding(Fault.NOT_FINITE)

    def unready(self) -> Finding:
        return self.quality.unready()

    def _take(self, rows: list[list[float]], block: Block) -> None:
        followed = float(block[-1, self._output]) if self._measured else rows[-1][self._output]
        self.estimate = followed if math.isfinite(sum(map(sum, rows))) else math.nan
        self.trust = self.quality.trust
        if self._confidence:
            ramp = (rows[-1][self._confidence] - NO_CONFIDENCE) / (FULL_CONFIDENCE - NO_CONFIDENCE)
            self.trust *= min(max(ramp, 0.0), 1.0)


class Held:
    """In a calibration the operator names the angle, and EMG moves nothing."""

    def __init__(self) -> None:
        self.estimate, self.trust, self._ticks = 90.0, 1.0, 0

    def push(self, samples: Samples, joint: Joint) -> Finding:
        self._ticks += 1
        return FINE

    def unready(self) -> Finding:
        """So that a key typed ahead does not arm it."""
        return FINE if self._ticks > _HELD_SETTLING_TICKS else Finding(Fault.SETTLING)
