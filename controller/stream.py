"""An estimator that is fed block by block."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from myoexo.controller.jit import settled
from myoexo.errors import InputError

Block = NDArray[np.float64]
# Fills its second argument from its first, and keeps the state in between.
Step = Callable[[Block, Block], None]


class Stream:
    """Its results do not depend on how the samples are cut into blocks."""

    def __init__(self, inputs: tuple[str, ...], outputs: tuple[str, ...], step: Step) -> None:
        self.inputs = inputs
        self.outputs = outputs
        # Compiles now, so that the first real block is on time.
        self._step = settled(step, np.empty((0, len(inputs))), np.empty((0, len(outputs))))

    def push(self, block: ArrayLike) -> Block:
        """(n, inputs) → (n, outputs). A row with NaN or infinity gives NaN and is skipped."""
        try:
            samples = np.ascontiguousarray(block, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"push takes an array of numbers: {error}") from error
        if samples.ndim != 2 or samples.shape[1] != len(self.inputs):
            raise InputError(
                f"push got shape {np.shape(block)}. Give (n, {len(self.inputs)}): "
                f"a row for each sample, with {', '.join(self.inputs)}."
            )
        if not samples.flags.behaved:  # read-only or unaligned, and so of another type to numba
            samples = samples.copy()
        estimates = np.empty((len(samples), len(self.outputs)))
        self._step(samples, estimates)
        return estimates


def unchecked_step(stream: Stream) -> Step:
    """For a caller whose own blocks are C-contiguous float64, of the stream's widths."""
    return stream._step
