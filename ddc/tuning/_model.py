"""What one memory makes of a log."""

import functools

import attrs
import numpy as np

from ddc._analysis.state_space import StateSpace
from ddc._premise.confidence import quantile
from ddc._search.premises import Premises
from ddc._search.problem import Problem
from ddc._search.solvers.run import Run
from ddc._search.synthesis import Synthesis
from ddc._support.values import Array
from ddc.dataset import Dataset
from ddc.disturbance import ConfidenceRegion
from ddc.memory import Memory
from ddc.objectives import Tracking
from ddc.solver import Solver

# Enough plants to estimate how far a cost scatters.
_SCATTERED = 16


@attrs.frozen(eq=False, slots=False)
class Model:
    """The confidence region ``centre + noise Δ explored``, ``‖Δ‖ ≤ 1``, for one memory."""

    memory: Memory
    region: ConfidenceRegion
    synthesis: Synthesis

    @classmethod
    def of(
        cls, data: Dataset, memory: Memory, region: ConfidenceRegion, tracked: tuple[int, ...]
    ) -> "Model":
        premises = Premises.of(data, region, Tracking(outputs=tracked), memory, Solver())
        return cls(memory, region, Synthesis.of(premises, premises.conditioned(), Run(Solver())))

    @property
    def centre(self) -> Array:
        return self.synthesis.witness

    @property
    def explored(self) -> Array:
        return self.synthesis.conditioned.regression.whitener

    @property
    def noise(self) -> Array:
        conditioned = self.synthesis.conditioned
        return np.asarray(conditioned.root * np.sqrt(conditioned.terms.level))

    @functools.cached_property
    def plant(self) -> StateSpace:
        return self._realised(self.centre)

    @functools.cached_property
    def problem(self) -> Problem:
        return self.synthesis.problem()

    @functools.cached_property
    def scattered(self) -> list[StateSpace]:
        """Plants that differ from the fit as much as the fit is likely to differ from the rig."""
        shape = _SCATTERED // 2, len(self.centre), len(self.explored)
        changes = (
            self._standard_error @ np.random.default_rng(0).standard_normal(shape) @ self.explored
        )
        return [self._realised(self.centre + change) for change in (*changes, *-changes)]

    @property
    def _standard_error(self) -> Array:
        p, k, length = len(self.centre), len(self.explored), len(self.synthesis.premises.data)
        return np.asarray(
            self.noise / np.sqrt(quantile(self.region.confidence, p, k, max(p, length - k)))
        )

    def _realised(self, plant: Array) -> StateSpace:
        return StateSpace.of_plant(self.memory, plant, self.synthesis.premises.dynamics.m)
