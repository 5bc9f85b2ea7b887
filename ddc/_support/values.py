"""The behaviour that all model objects share: frozen, comparable, picklable, short to print.

attrs provides these for plain fields. With arrays its ``==`` would raise, and a frozen object could
still be changed through them, so `Value` takes over.
"""

import functools
from typing import Any, ClassVar, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Indices = NDArray[np.intp]


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Lock an array that nobody else holds."""
    array.flags.writeable = False
    return array


def frozen(value: Array) -> Array:
    """The array itself if nobody can change it, and otherwise a locked copy."""
    is_locked = isinstance(value, np.ndarray) and value.base is None and not value.flags.writeable
    if is_locked and value.dtype == np.float64:
        return value
    return read_only(np.array(value, dtype=np.float64))


class Value:
    """A base for frozen attrs classes that hold arrays.

    Declare subclasses with ``@attrs.frozen(eq=False, repr=False, slots=False)``.
    """

    __attrs_attrs__: ClassVar[Any]

    def _compared(self) -> dict[str, Any]:
        fields = attrs.fields(type(self))
        state = self.__getstate__() | {field.name: getattr(self, field.name) for field in fields}
        ignored = {field.name for field in fields if not field.eq}
        return {name: value for name, value in state.items() if name not in ignored}

    def _set(self, **values: Any) -> None:
        """Store values during construction."""
        for name, value in values.items():
            locked = read_only(value) if isinstance(value, np.ndarray) else value
            object.__setattr__(self, name, locked)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Value) or type(other) is not type(self):
            return False
        ours = self._compared()
        theirs = other._compared()
        return ours.keys() == theirs.keys() and all(_same(ours[k], theirs[k]) for k in ours)

    def __hash__(self) -> int:
        values = self._compared()
        return hash((type(self), *(values[k] for k in sorted(values) if type(values[k]) is float)))

    def __getstate__(self) -> dict[str, Any]:
        # Leave caches behind, but keep whatever a user's subclass has stored.
        cached = functools.cached_property
        return {
            k: v for k, v in vars(self).items() if not isinstance(getattr(type(self), k, 0), cached)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an earlier release lacks the fields added since. Arrays come back writable.
        fields = attrs.fields(type(self))
        self._set(**{f.name: f.default for f in fields if f.default is not attrs.NOTHING} | state)

    def __repr__(self) -> str:
        parts = [
            f"{field.name}={_brief(value)}"
            for field in attrs.fields(type(self))
            if field.repr and (value := getattr(self, field.name)) is not None
        ]
        return f"{type(self).__name__}({', '.join(parts)})"


V = TypeVar("V", bound=Value)


def assembled(kind: type[V], **fields: Any) -> V:
    """A value with these fields, which are neither validated nor copied."""
    value = object.__new__(kind)
    value._set(**fields)
    return value


def replaced(value: V, **changes: Any) -> V:
    """A copy that shares the arrays, without validation."""
    return assembled(type(value), **value.__getstate__() | changes)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    try:
        return a is b or bool(a == b)
    except ValueError:  # A user's class compares arrays with ==.
        return False


def _brief(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"<{'x'.join(map(str, value.shape))} array>"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
