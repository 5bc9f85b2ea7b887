"""Give a name to every array inside structs, cells, records and tables.

The names are those that the user would write in MATLAB, but with positions counted from 0. The rest
of the reader then sees one flat list.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddc._rigs.logs import _frames

# None stands for a value that was not loaded, or that is no array.
Variable = tuple[str, NDArray[Any] | None]


def flatten(name: str, value: Any) -> Iterator[Variable]:
    """The arrays in ``value``, called ``name.field``, ``name[k]`` and ``name[k].field``."""
    if _frames.is_frame(value):
        columns = [] if value.index.dtype.kind not in "mM" else [value.index]
        for column in columns + [series for _, series in value.items()]:
            yield _member(name, column.name or "Time"), column.to_numpy()
    elif not isinstance(value, np.ndarray) or type(value).__name__ == "MatlabOpaque":
        yield name, None
    elif value.dtype.names:
        yield from _labelled_signals(name, value)
        for field in value.dtype.names:
            yield from _elements(name, field, value[field])
    else:
        yield from _elements(name, "", value)


def _elements(name: str, field: str, array: NDArray[Any]) -> Iterator[Variable]:
    """An array, or one field of it, whose elements may be arrays in their turn."""
    whole = _member(name, field)
    if array.dtype.kind != "O" or not array.size:
        yield whole, array
    elif array.size == 1:
        yield from flatten(whole, array.item())
    elif all(map(_is_scalar, array.flat)):
        # Each element is one sample.
        yield whole, np.array([item.item() for item in array.flat]).reshape(array.shape)
    else:
        for k, item in enumerate(array.ravel(order="F")):
            yield from flatten(_member(f"{name}[{k}]", field), item)


def _labelled_signals(name: str, struct: NDArray[Any]) -> Iterator[Variable]:
    """Simulink saves ``scope.signals(k).values`` beside a label: call it ``scope.<label>`` too."""
    if not {"values", "label"} <= set(struct.dtype.names or ()):
        return
    for signal in struct.ravel(order="F"):
        label = np.ravel(signal["label"])
        if label.size == 1 and label.dtype.kind == "U":
            # A label that a line inherits is written in angle brackets.
            alias = _member(name.rpartition(".")[0], label.item().strip("<> "))
            yield from flatten(alias, signal["values"])


def _is_scalar(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "biufcU"


def _member(name: str, field: str) -> str:
    return ".".join(part for part in (name, field) if part)
