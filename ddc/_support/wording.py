"""Numbers as they stand in sentences.

A printed guarantee is a claim too. So a bound is rounded up, never to the nearest.
"""

import decimal

import numpy as np

from ddc._support.values import Array

# More signals than this are not worth listing.
MOST_SIGNALS = 6


def counted(number: int, noun: str) -> str:
    """Such as "1 row" or "3 rows"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def named(value: object) -> str:
    """Its repr, or else its class. The default repr holds an address, which says nothing."""
    return type(value).__qualname__ if type(value).__repr__ is object.__repr__ else repr(value)


def rounded_up(bound: float) -> str:
    """Four digits that are still a bound."""
    return f"{decimal.Context(4, decimal.ROUND_CEILING).create_decimal(bound):g}"


def brief(value: float | Array, digits: int = 4) -> str:
    """A number, a short list or a small diagonal matrix."""
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    entries = value if value.ndim == 1 else np.diag(value)
    if value.ndim == 2 and (len(value) > MOST_SIGNALS or (value != np.diag(entries)).any()):
        return "a matrix"
    if len(entries) > MOST_SIGNALS:
        return f"{len(entries)} numbers"
    listed = ", ".join(f"{entry:.{digits}g}" for entry in entries)
    return f"[{listed}]" if value.ndim == 1 else f"diag({listed})"
