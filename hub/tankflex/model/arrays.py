"""Names for the kinds of array. Unless a docstring says otherwise, the first axis runs over heaters."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Bools = NDArray[np.bool_]
Ints = NDArray[np.integer[Any]]
Arrays = dict[str, NDArray[Any]]  # by name
Amount = Floats | float
