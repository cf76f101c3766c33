"""Named parameters and state for kernels."""

from typing import Any

import numpy as np

# A one-element structured array. Kernels read its fields by name and update them in place.
Record = Any


def record(**fields: float) -> Record:
    return np.array([tuple(fields.values())], [(name, np.float64) for name in fields])
