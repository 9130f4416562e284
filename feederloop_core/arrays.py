"""Names for the array types used throughout."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]

# The places on an axis of length 2 that holds a power, a price or a response.
ACTIVE, REACTIVE = 0, 1


def same(one: Floats, other: Floats) -> bool:
    """Whether two arrays of one shape hold the same bits, so NaN is NaN. Far quicker than `array_equal`."""
    return one.tobytes() == other.tobytes()


# On a short array a NumPy reduction costs as much as three additions, and a tick asks these questions
# about a hundred times. A mask's bytes are 0 and 1, and to search them takes a fifteenth as long.


def anywhere(mask: Bools) -> bool:
    return 1 in mask.tobytes()


def everywhere(mask: Bools) -> bool:
    return 0 not in mask.tobytes()


def largest(values: Floats) -> float:
    """As `values.max()`: NaN if any value is."""
    return values.item(values.argmax())


def between(values: Floats, low: float, high: float) -> bool:
    """Whether every value is from `low` to `high`, which NaN is not."""
    return not values.size or (low <= values.item(values.argmin()) and values.item(values.argmax()) <= high)


def known_or(values: Floats, otherwise: Floats | float) -> Floats:
    """`otherwise` in place of each NaN. With none, it is `values` itself."""
    return np.where(missing, otherwise, values) if anywhere(missing := np.isnan(values)) else values
