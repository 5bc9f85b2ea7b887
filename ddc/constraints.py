"""Quadratic constraints on the residuals of a plant.

Every disturbance model comes down to a list of these, which is all that the S-procedure needs. They
are what a model of your own returns.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ddc._support import checks
from ddc._support.values import Array, Value, read_only
from ddc._transitions import padded_errors, regressor_count, stacked
from ddc.dataset import Dataset

__all__ = ["QuadraticConstraint"]


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class QuadraticConstraint(Value):
    """The residuals ``D = X1 - A X0 - B U0`` of ``data`` obey ``D Dᵀ ⪯ bound``.

    With ``errors``, they obey ``D Dᵀ ⪯ bound + [A B] errors [A B]ᵀ``.

    Parameters
    ----------
    bound : float or (n, n) array_like
        Positive semidefinite. A number stands for that multiple of the identity.
    data : Dataset
        The transitions that the bound covers, usually a slice of the whole dataset.
    errors : float or (n + m, n + m) array_like, optional
        Positive semidefinite. It allows for errors in the recorded states and inputs.
    rows : list of int or str, optional
        The positions or names of the states whose residuals ``D`` holds; by default all. A matrix
        ``bound`` then has a row for each of them.

    Examples
    --------
    >>> QuadraticConstraint(4.0, Dataset([2.0], [1.0], [1.0])).matrix
    array([[ 3.,  2.,  1.],
           [ 2., -4., -2.],
           [ 1., -2., -1.]])
    """

    bound: float | Array
    data: Dataset
    errors: float | Array | None = None
    rows: tuple[int, ...] | None = None

    def __init__(
        self,
        bound: ArrayLike,
        data: Dataset,
        *,
        errors: ArrayLike | None = None,
        rows: Sequence[int | str] | None = None,
    ) -> None:
        self._set(
            bound=checks.semidefinite(bound, "bound"),
            data=checks.instance(data, Dataset, "data"),
            errors=None if errors is None else checks.semidefinite(errors, "errors"),
            rows=None if rows is None else checks.positions(rows, data.state_names, "rows"),
        )
        checks.expand(self.bound, data.n_states if self.rows is None else len(self.rows), "bound")
        if self.errors is not None and np.shape(self.errors) != (regressor_count(data),) * 2:
            checks.expand(self.errors, data.n_states + data.n_inputs, "errors")

    @property
    def matrix(self) -> Array:
        """The paper's ``N``, with ``[I A B] N [I A B]ᵀ ⪰ 0``.

        With an offset ``c`` it has one more row and column, for ``[I A B c]``. With ``rows``, the
        inequality holds for those rows of ``[I A B]``.
        """
        n = self.data.n_states
        V = stacked(self.data)
        N = -V @ V.T
        rows = self.rows or range(n)
        N[np.ix_(rows, rows)] += checks.expand(self.bound, len(rows), "bound")
        N[n:, n:] += padded_errors(self.data, self.errors)
        return read_only(np.asarray(N))
