"""The gains that a design may choose from.

Usually that is all of them. Data in which an input follows other signals leave only an affine
family, and `RobustStabilizer.certify` leaves a single gain.
"""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._support.rational import Exact
from ddc._support.values import Array

# The free rows keep this many of their 53 bits, so that small multiples of them are exact.
_BITS = 36


@attrs.frozen(eq=False)
class Gains:
    """The gains ``base + directions F`` for any ``F``, which is their rows ``free``.

    Data say nothing about a direction that they never excited, so the closed loop must not
    enter it: an input that followed other signals in the data has to go on following them.
    ``[base, directions]`` is kept as ``numerators`` over a whole denominator for each input.
    """

    numerators: Array
    denominators: list[int]
    free: list[int]

    @classmethod
    def only(cls, gain: Array) -> "Gains":
        return cls(gain, [1] * len(gain), [])

    @classmethod
    def excited(cls, relations: Array, dependent: list[int], n: int) -> "Gains":
        """Those that obey relations on ``[ξ; u]``, each of which settles a ``dependent`` input."""
        m = relations.shape[1] - n
        free = [j for j in range(m) if j not in dependent]
        base = np.zeros((m, n))
        directions = np.eye(m)[:, free]
        base[dependent] -= relations[:, :n]
        directions[dependent] -= relations[:, n:][:, free]
        denominators = [1] * m
        for j, relation in zip(dependent, relations, strict=True):
            denominators[j] = int(relation[n + j])
        return cls(np.hstack([base, directions]), denominators, free)

    @property
    def base(self) -> Array:
        return self._quotients()[0]

    @property
    def directions(self) -> Array:
        return self._quotients()[1]

    def _quotients(self) -> list[Array]:
        quotients = self.numerators / np.array(self.denominators)[:, None]
        return np.hsplit(quotients, [quotients.shape[1] - len(self.free)])

    def allowed_rows(self, is_allowed: NDArray[np.bool_]) -> NDArray[np.bool_] | None:
        """The entries of ``F`` that keep a pattern's zeros; None if ``F`` cannot, or is empty."""
        if not self.free or self.base[~is_allowed].any():
            return None
        return np.asarray(~((self.directions != 0).T @ ~is_allowed))

    def with_rows(self, rows: Array) -> Array:
        """The member with these free rows."""
        return self.nearest(self.base + self.directions @ rows)

    def nearest(self, gain: Array) -> Array:
        """The member with the same free rows, shortened so that simple relations hold exactly."""
        if len(self.free) == len(gain):
            return gain
        common = math.lcm(*self.denominators)
        fractions, exponents = np.frexp(gain[self.free] / float(common))
        short = np.ldexp(np.rint(fractions * 2**_BITS), exponents - _BITS) * float(common)
        rows = Exact.of(self.numerators) @ Exact.of(np.vstack([np.eye(gain.shape[1]), short]))
        divisors = np.array([[common // own] for own in self.denominators], dtype=object)
        return (rows * Exact(divisors, common)).rounded()
