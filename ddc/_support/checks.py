"""Turn what users pass into validated values, or raise a DataError that names the argument.

An array comes back as a read-only copy. So it can never change after it has been checked, and the
caller's own is never touched.
"""

import numbers
from collections.abc import Iterable, Mapping, Set
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ddc._support.values import Array, read_only
from ddc.errors import DataError

T = TypeVar("T")
Seed = int | np.random.SeedSequence | np.random.Generator | None


def real_array(value: Any, name: str, *, may_be_infinite: bool = False) -> Array:
    """A read-only float64 copy, without NaN."""
    if np.ma.is_masked(value):
        raise DataError(f"{name} has masked entries; remove them first.")
    try:
        raw = np.asarray(value)
        if raw.dtype.kind == "c":
            raise DataError(f"{name} has complex values; it must be real.")
        if raw.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = np.array(raw, dtype=np.float64, order="C")
    except DataError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise DataError(f"{name} must be real numbers, in rows of equal length.") from None
    is_valid = ~np.isnan(array) if may_be_infinite else np.isfinite(array)
    if not is_valid.all():
        where = np.argwhere(~is_valid)[0].tolist()
        place = f" at index {where}" if where else ""
        kind = "NaN" if may_be_infinite else "NaN or infinite"
        raise DataError(f"{name} has a {kind} value{place}.")
    return read_only(array)


def matrix(
    value: Any, name: str, shape: tuple[int, int] | None = None, *, may_be_infinite: bool = False
) -> Array:
    """A non-empty 2-D array; a 1-D array is one row."""
    array = real_array(value, name, may_be_infinite=may_be_infinite)
    if array.ndim > 2:
        raise DataError(f"{name} must have at most two dimensions, but has shape {array.shape}.")
    if array.size == 0:
        raise DataError(f"{name} is empty: there are no data in shape {array.shape}.")
    array = np.atleast_2d(array)
    if shape is not None:
        require_shape(array, name, shape)
    return array


def require_shape(array: NDArray[Any], name: str, shape: tuple[int, ...], why: str = "") -> None:
    """``why`` continues the sentence that names the shape."""
    if array.shape != shape:
        hint = " Is it transposed?" if array.shape[::-1] == shape else ""
        raise DataError(f"{name} must have shape {shape}{why}, but has shape {array.shape}.{hint}")


def gain(value: Any, shape: tuple[int, int]) -> Array:
    """A matrix, and not a controller or the tuple that python-control returns."""
    if hasattr(value, "gain") or (isinstance(value, tuple) and any(np.ndim(v) > 1 for v in value)):
        raise DataError("gain must be the matrix alone: controller.gain, or -control.dlqr(...)[0].")
    return matrix(value, "gain", shape)


def vector(value: Any, name: str, length: int) -> Array:
    """A 1-D array of the given length; a column or a lone number will do."""
    array = np.atleast_1d(real_array(value, name))
    if array.shape == (length, 1):
        array = array[:, 0]
    require_shape(array, name, (length,))
    return array


def number(value: Any, name: str, *, above: float | None = None) -> float:
    """One finite real number."""
    array = real_array(value, name)
    if array.ndim or isinstance(value, bool):
        raise DataError(f"{name} must be a single number, not {value!r}.")
    if above is not None and array <= above:
        raise DataError(f"{name} must be above {above:g}, but is {float(array):g}.")
    return float(array)


def sizes(value: Any, name: str) -> float | Array:
    """A number or a list of numbers, none negative, which may be infinite."""
    array = real_array(value, name, may_be_infinite=True)
    if array.ndim > 1 or not array.size:
        raise DataError(f"{name} must be a number or a list, but has shape {array.shape}.")
    if array.min() < 0:
        raise DataError(f"{name} must not be negative, but has the value {array.min():g}.")
    return array if array.ndim else float(array)


def each(limits: float | Array, count: int, name: str) -> Array:
    """The list that `sizes` stands for."""
    if isinstance(limits, np.ndarray):
        require_shape(limits, name, (count,), ", with a limit for each signal")
    return np.broadcast_to(limits, count)


def integer(value: Any, name: str, *, least: int | None = 1) -> int:
    """An integer, and neither a bool nor a float that happens to be whole."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise DataError(f"{name} must be an integer, not {value!r}.")
    if least is not None and int(value) < least:
        raise DataError(f"{name} must be at least {least}, but is {value}.")
    return int(value)


def flag(value: Any, name: str) -> bool:
    """A bool, and not just any value that has a truth."""
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def flags(value: Any, name: str) -> NDArray[np.bool_]:
    """A `matrix` of bools, or of zeros and ones."""
    array = matrix(value, name)
    if not np.isin(array, (0, 1)).all():
        raise DataError(f"{name} must hold only True and False, or 1 and 0.")
    return read_only(array.astype(bool))


def period(value: Any) -> float | None:
    return None if value is None else number(value, "dt", above=0)


def generator(seed: Seed) -> np.random.Generator:
    """A generator is used as it is, and anything else seeds a new one."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"seed must be a non-negative integer, not {seed!r}.") from None


def instance(value: object, kind: type[T], name: str) -> T:
    """The value itself, if it is of this kind."""
    if not isinstance(value, kind):
        given = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise DataError(f"{name} must be an instance of ddc.{kind.__name__}, not {given}.")
    return value


def symmetric(array: Array, name: str) -> Array:
    """The symmetric part of a matrix that is symmetric up to rounding."""
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.size:
        hint = " For a diagonal one, use numpy.diag." if array.ndim == 1 else ""
        raise DataError(f"{name} must be a square matrix, but has shape {array.shape}.{hint}")
    if np.abs(array).max() > 1e300:
        raise DataError(f"{name} is too large to compute with.")
    root = np.sqrt(np.abs(np.diag(array)))
    if np.any(np.abs(array - array.T) > 1e-6 * np.maximum(np.outer(root, root), np.abs(array))):
        raise DataError(f"{name} must be symmetric.")
    return read_only((array + array.T) / 2)


def semidefinite(value: Any, name: str, *, definite: bool = False) -> float | Array:
    """A number that is not negative, or a positive (semi)definite matrix."""
    array = real_array(value, name)
    if array.ndim == 0:
        if array < 0:
            raise DataError(f"{name} must not be negative, but is {float(array):g}.")
        return float(array)
    array = symmetric(array, name)
    # Judge on a unit diagonal, so that the units of the signals do not matter.
    root = np.sqrt(np.abs(np.diag(array)))
    scale = np.where(root > 0, root, 1.0)
    lowest = np.linalg.eigvalsh(array / scale / scale[:, None])[0]
    if lowest < -1e-13 * len(array) or array[root == 0].any():
        raise DataError(f"{name} is indefinite or negative; it must be positive semidefinite.")
    if definite and lowest <= 1e-15 * len(array):
        raise DataError(f"{name} is singular; it must be positive definite.")
    return array


def expand(weight: float | Array, size: int, name: str) -> Array:
    """The matrix that a scalar or matrix weight stands for."""
    if isinstance(weight, float):
        return weight * np.eye(size)
    require_shape(weight, name, (size, size), ", with a row for each signal")
    return weight


def signal_names(value: Any, name: str, count: int, letter: str) -> tuple[str, ...]:
    """One distinct name per signal; python-control's ``x[0]``, ``x[1]``, ... by default."""
    if value is None:
        return tuple(f"{letter}[{i}]" for i in range(count))
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not all(isinstance(item, str) for item in names) or not (
        len(names) == len(set(names)) == count
    ):
        raise DataError(f"{name} must be {count} distinct strings, not {value!r}.")
    return tuple(map(str, names))


def keys(value: Any, name: str) -> tuple[str | int, ...]:
    """One or more names or positions of signals, in order."""
    if isinstance(value, Set | Mapping):
        raise DataError(f"{name} must be a list, since the order of the signals matters.")
    try:
        items = [value] if isinstance(value, str | bytes) else list(value)
    except TypeError:
        items = [value]
    if not items:
        raise DataError(f"{name} is empty; choose at least one column.")
    return tuple(key(item, f"each of {name}") for item in items)


def key(value: object, name: str) -> str | int:
    """The name or the position of one signal."""
    if isinstance(value, str) and value.strip():
        return str(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 0:
        return int(value)
    raise DataError(f"{name} must be a name, or a position counted from 0, not {value!r}.")


def positions(value: Any, names: tuple[str, ...], name: str) -> tuple[int, ...]:
    """Those of one or more distinct signals, given by their names or positions."""
    found = []
    for key in keys(value, name):
        if key not in (names if isinstance(key, str) else range(len(names))):
            raise DataError(f"{name} has {key!r}, but the measured signals are {list(names)}.")
        found.append(names.index(key) if isinstance(key, str) else key)
    if len(set(found)) < len(found):
        raise DataError(f"{name} names a signal twice: {value}.")
    return tuple(found)
