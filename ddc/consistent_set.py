"""The plants that could have produced the data.

A guarantee is only as sharp as this set is small. Its size is how the paper compares one
disturbance model with another.

References
----------
Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data", sections 3 to 5.
"""

import functools

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ddc._premise.premise import Premise
from ddc._search.conditioning import Conditioned
from ddc._search.consistency import best_fit, require_witness, witness
from ddc._search.lmi.outer import outer_ellipsoid
from ddc._search.refusals import open_rows, runaway
from ddc._search.sampling import hit_and_run
from ddc._search.solvers.runner import Runner, admit, admit_lift, guarded
from ddc._support import checks
from ddc._support.values import Value
from ddc._transitions import system_arguments
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel, settled
from ddc.ellipsoid import MatrixEllipsoid, from_factors
from ddc.errors import DataError
from ddc.memory import as_regression
from ddc.prior import Prior, is_only_priors
from ddc.solver import Solver
from ddc.system import LinearSystem

__all__ = ["ConsistentSet"]


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class ConsistentSet(Value):
    """The plants whose residuals on ``data`` meet the disturbance model, up to rounding.

    Parameters
    ----------
    data : Dataset
    disturbance : DisturbanceModel
    solver : Solver

    Examples
    --------
    Example 1 of Bisoffi, De Persis and Tesi, where the set is a disc:

    >>> import ddc
    >>> data = ddc.Dataset.from_trajectory([1, 1, 0, 0], [1, -1, 0])
    >>> plants = ddc.ConsistentSet(data, ddc.EnergyBound.per_sample(1.0))
    >>> plants.contains(0.5, 0.5), plants.contains(2.0, 0.5), round(plants.ellipsoid().size, 5)
    (True, False, 1.5)
    """

    data: Dataset
    disturbance: DisturbanceModel
    solver: Solver = attrs.field(repr=False)

    def __init__(
        self, data: Dataset, disturbance: DisturbanceModel, *, solver: Solver = Solver()
    ) -> None:
        self._set(
            data=checks.instance(data, Dataset, "data"),
            disturbance=checks.instance(disturbance, DisturbanceModel, "disturbance"),
            solver=checks.instance(solver, Solver, "solver"),
        )

    @functools.cached_property
    def _conditioned(self) -> Conditioned:
        data = as_regression(self.data)
        premise = Premise.of(settled(self.disturbance, data), data).with_implied_rows()
        with guarded():
            return Conditioned.of(premise)

    def contains(
        self,
        A: ArrayLike | LinearSystem,
        B: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> bool:
        """Whether a plant explains the data.

        With loads, ``B`` may end with a column for each. Without those columns, it tells whether
        some effect of the loads, and some offset, would complete the plant.

        Parameters
        ----------
        A : (n, n) array_like, or LinearSystem
            A system, such as `sample` returns, brings its own ``B`` and offset.
        B : (n, m) array_like
        offset : (n,) array_like, optional
            For data with an offset only; zero by default.
        """
        if isinstance(A, LinearSystem):
            if B is not None or offset is not None:
                raise DataError("A LinearSystem has its own B and offset, so pass it alone.")
            if A.C is not None:
                raise DataError("The plants of this set have a measured state, so it takes no C.")
            return self.contains(A.A, A.B, A.offset)
        if B is None:
            raise DataError("B is missing. Pass A and B, or one LinearSystem.")
        n = self.data.n_states
        conditioned = self._conditioned
        if self.data.load_names and checks.matrix(B, "B").size == n * self.data.n_inputs:
            known = self.disturbance & Prior(A, B, 0)
            return not ConsistentSet(self.data, known, solver=self.solver).is_empty
        m = conditioned.data.n_inputs
        parts = [checks.matrix(A, "A", (n, n)), checks.matrix(B, "B", (n, m))]
        if self.data.has_offset:
            parts.append(
                checks.vector(np.zeros(n) if offset is None else offset, "offset", n)[:, None]
            )
        elif offset is not None and checks.vector(offset, "offset", n).any():
            raise DataError("offset is given, but the data have none. Use data.with_offset().")
        with np.errstate(over="ignore", invalid="ignore"):
            try:
                return conditioned.level(np.hstack(parts)) <= 1
            except np.linalg.LinAlgError:  # The residuals overflow.
                return False

    @property
    def is_empty(self) -> bool:
        """Whether no plant explains the data. A bound that is met with equality is met."""
        admit(self.solver, self.data)
        with guarded():
            return witness(self._conditioned, Runner(self.solver)) is None

    @property
    def is_bounded(self) -> bool:
        """Whether the data excite every direction, or the set is empty.

        With errors in the recorded signals, the excitation must be shown to exceed them.
        """
        return self._unbounded_because() is None or self.is_empty

    def ellipsoid(self) -> MatrixEllipsoid:
        """An ellipsoid of matrices ``Z = [A B]ᵀ``, or ``[A B c]ᵀ`` with an offset.

        Here ``B`` ends with a column for each load.

        For a single constraint, such as an energy bound, it is the set itself. Otherwise it is
        the paper's outer approximation of least size, tightened if the model is.

        Raises
        ------
        InconsistentDataError
            If the set is empty.
        DataError
            If the set is unbounded.
        """
        runner = Runner(self.solver)
        with guarded():
            conditioned = self._bounded(runner)
            found = outer_ellipsoid(conditioned, runner)
            return from_factors(
                MatrixEllipsoid,
                conditioned.plant(found.center).T,
                conditioned.regression.whitener.T @ found.left,
                conditioned.noise_root @ found.right,
            )

    def sample(self, count: int, seed: checks.Seed = None) -> list[LinearSystem]:
        """Plants from the set itself, by a random walk that tends to cover it uniformly.

        Parameters
        ----------
        count : int
        seed : int or numpy.random.Generator, optional

        Raises
        ------
        InconsistentDataError, DataError
            As for `ellipsoid`.
        """
        count = checks.integer(count, "count", least=0)
        rng = checks.generator(seed)
        runner = Runner(self.solver)
        conditioned = self._conditioned
        with guarded():
            self._bounded(runner)
            start = best_fit(conditioned, runner).correction
            walk = hit_and_run(conditioned, start, count, rng)
        plants = map(conditioned.plant, walk)
        return [LinearSystem(**system_arguments(self.data, plant)) for plant in plants]

    def _bounded(self, runner: Runner) -> Conditioned:
        admit(self.solver, self.data)
        admit_lift(self.solver, self._conditioned.premise)
        fit = require_witness(self._conditioned, runner)
        if (cause := self._unbounded_because()) is not None:
            raise DataError(cause)
        return self._conditioned.covering(fit.upper)

    def _unbounded_because(self) -> str | None:
        """The message for a set that no ellipsoid holds, or None."""
        conditioned = self._conditioned
        is_open = bool(conditioned.regression.dependent or open_rows(conditioned))
        if is_open and is_only_priors(self.disturbance):
            return (
                "The set is unbounded, because a prior leaves an offset open, and whatever it "
                "gives no finite bound. Join it to a bound on the noise with &."
            )
        if conditioned.regression.dependent and (advice := runaway(conditioned)):
            return f"The set is unbounded, because the data have lost their digits. {advice}"
        if conditioned.regression.dependent:
            return (
                "The set is unbounded, because the data never excited a direction: "
                f"{conditioned.regression.unexcited()} in every sample. Record data that vary "
                "these signals independently."
            )
        if is_open:
            return f"The set is unbounded, because too little is said of {open_rows(conditioned)}."
        if conditioned.premise.has_errors and conditioned.terms.confining() is None:
            return (
                "No ellipsoid was found that holds the set, because in some direction the signals "
                "vary less than their errors may. Record larger signals, or add a Prior."
            )
        return None
