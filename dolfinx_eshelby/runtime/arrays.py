"""Array types, and the conversion of what users pass into them."""

from typing import Any

import numpy as np
import numpy.typing as npt

type Floats = npt.NDArray[np.float64]
type Singles = npt.NDArray[np.float32]
type Ints = npt.NDArray[np.integer[Any]]
type Mask = npt.NDArray[np.bool_]


def finite_array(name: str, value: npt.ArrayLike) -> Floats:
    """Copy `value` into a C-ordered float array.

    Raises:
        ValueError: An entry is no finite real number. The message calls the array `name`.
    """
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a regular array of real numbers: {error}") from None
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0])
        where = f"[{index[0]}]" if index else ""
        raise ValueError(f"{name}{where} holds {array[index]}; every value must be finite.")
    return array


def as_points(points: npt.ArrayLike) -> Floats:
    """Check positions and return them with shape (n, 3). One point, or none, may be flat."""
    array = finite_array("points", points)
    if array.size == 0 or array.shape == (3,):
        return array.reshape(-1, 3)
    if array.ndim != 2 or array.shape[1] != 3:
        raise ValueError(f"points has shape {array.shape}; pass one row of x, y, z for each point.")
    return array


def row_offsets(rows: Ints, num_rows: int) -> Ints:
    """Where each row starts, and the last ends, in entries that are sorted by their `rows`."""
    return np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=num_rows))])
