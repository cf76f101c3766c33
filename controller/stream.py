"""An estimator that is fed block by block."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from myoexo.errors import InputError

Block = NDArray[np.float64]
# Fills its second argument from its first, and keeps the state in between.
Step = Callable[[Block, Block], None]


class Stream:
    """Its results do not depend on how the samples are cut into blocks."""

    def __init__(self, inputs: tuple[str, ...], outputs: tuple[str, ...], step: Step) -> None:
        self.inputs = inputs
        self.outputs = outputs
        self._step = step
        # Compiles now, so that the first real block is on time.
        step(np.empty((0, len(inputs))), np.empty((0, len(outputs))))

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
        flags = samples.flags
        if not (flags.writeable and flags.aligned):
            # numba would stop to compile another kernel for such an array.
            samples = samples.copy()
        estimates = np.empty((len(samples), len(self.outputs)))
        self._step(samples, estimates)
        return estimates
