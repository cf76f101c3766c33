"""An estimator that is fed block by block."""

from functools import partial

from numpy import ascontiguousarray, empty, float64, shape  # sooner found than `np.empty`
from numpy.typing import ArrayLike

from myoexo.controller.estimator import Block, Step
from myoexo.controller.kernels import settled
from myoexo.controller.signals.mains import cancellers, without_hum
from myoexo.errors import InputError

# A zero and a gain for each input: the step is given `(sample - zero) * gain`.
Levelling = tuple[Block, Block]


class Stream:
    """Its results do not depend on how the samples are cut into blocks.

    Hum is cancelled here, in front of every model. In the loop the signal guard does that instead.
    """

    def __init__(
        self,
        inputs: tuple[str, ...],
        outputs: tuple[str, ...],
        step: Step,
        rate_hz: float,
        levelling: Levelling | None = None,
    ) -> None:
        self._levelling = levelling
        self.inputs = inputs
        self.outputs = outputs
        self._width_in, self._width_out = len(inputs), len(outputs)
        # Compiles now, so that the first real block is on time.
        self._step = settled(step, empty((0, len(inputs))), empty((0, len(outputs))))
        mains = cancellers(inputs, rate_hz)
        clean = settled(partial(without_hum, mains), empty((0, len(inputs))))
        self._without_hum = clean if mains["lines"].any() else None

    def push(self, block: ArrayLike) -> Block:
        """(n, inputs) → (n, outputs). A row with NaN or infinity gives NaN and is skipped."""
        try:
            samples = ascontiguousarray(block, float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"push takes an array of numbers: {error}") from error
        if samples.ndim != 2 or samples.shape[1] != self._width_in:
            raise InputError(
                f"push got shape {shape(block)}. Give (n, {len(self.inputs)}): "
                f"a row for each sample, with {', '.join(self.inputs)}."
            )
        if not samples.flags.behaved:  # read-only or unaligned, and so of another type to numba
            samples = samples.copy()
        if self._without_hum:
            samples = self._without_hum(samples)
        if self._levelling:
            samples = (samples - self._levelling[0]) * self._levelling[1]
        estimates = empty((len(samples), self._width_out))
        self._step(samples, estimates)
        return estimates


def unchecked_step(stream: Stream) -> Step:
    """For a caller whose own blocks are C-contiguous float64, of the stream's widths, free of hum
    and levelled."""
    return stream._step


def levelling_of(stream: Stream) -> Levelling | None:
    return stream._levelling
