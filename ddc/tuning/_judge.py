"""What a loop must do on the best-fitting model, beyond having a certificate."""

import functools
import math

import attrs
import numpy as np

from ddc._analysis.feedback import ANGLES, Feedback
from ddc._analysis.law import Law
from ddc._analysis.state_space import StateSpace
from ddc._premise.runs import runs_of
from ddc._support import checks
from ddc._support.transitions import stacked
from ddc._support.values import Array, Complex
from ddc.dataset import Dataset
from ddc.objectives import Tracking
from ddc.tuning._model import Model

# A loop with a higher sensitivity peak is no use on hardware, whatever is proved of it.
MOST_PEAK = 5.0
# Where the peak asked for is out of reach, the least peak may be exceeded by this factor.
NEAR_LEAST_PEAK = 1.1
# A guarantee above this many times the fitted plant's own cost has passed by luck.
MOST_EXCESS = 4.0
# Sensor noise may move an input by this share of its range in the log, at root mean square.
_MOST_NOISE = 0.25
# The first move is judged for a step as large as the output's usual change in this many samples.
_STEP_SAMPLES = 16
# The guarantee must hold this many standard errors away from the best-fitting model.
_STANDARD_ERRORS = 2.0
# A loop that an unseen late input would cost more than this factor is too bold for its log.
_MOST_ALLOWANCE = 1.3


@attrs.frozen
class Marks:
    """How a law does on the best-fitting model. An ``effort`` above 1 is too much."""

    peak: float = math.inf
    effort: float = math.inf
    load_error: float = math.inf


@attrs.frozen(eq=False, slots=False)
class Judge:
    """The best-fitting model, the peak asked for, and the sizes of the log's signals."""

    best: Model
    tracked: tuple[int, ...]
    peak: float
    may_be_late: int
    output_spreads: Array
    input_spreads: Array
    input_ranges: Array
    steps: Array
    sensor_noise: Array

    @classmethod
    def of(
        cls, data: Dataset, best: Model, tracked: tuple[int, ...], peak: float, may_be_late: int
    ) -> "Judge":
        spreads, runs = data.states.std(axis=1), runs_of(data)
        span = min(_STEP_SAMPLES, max(map(len, runs)))
        moves = [
            run.following[:, span - 1 :] - run.outputs[:, : len(run) - span + 1]
            for run in runs
            if len(run) >= span
        ]
        steps = np.minimum(spreads, np.hstack(moves).std(axis=1))
        regression = best.memory.regression(data)
        residuals = np.hstack([np.eye(len(spreads)), best.centre]) @ stacked(regression)
        return cls(
            best, tracked, peak, may_be_late, spreads, data.inputs.std(axis=1),
            np.ptp(data.inputs, axis=1), steps, residuals.std(axis=1),
        )  # fmt: skip

    @functools.cached_property
    def response(self) -> Complex:
        return self.best.plant.at(ANGLES)

    def objective(self, price: float) -> Tracking:
        """Errors and moves in units of their spreads in the log, with this price on the moves."""
        Q, R = self.output_spreads[list(self.tracked)] ** -2.0, price / self.input_spreads**2
        weights = (np.diag(weight) if len(weight) > 1 else weight[0] for weight in (Q, R))
        return Tracking(*weights, outputs=self.tracked)

    def marks(self, law: Law) -> Marks:
        loop = Feedback(self.best.plant, law)
        if not loop.radius < 1:
            return Marks()
        return Marks(self._peak(law), self.effort(loop), self.load_error(loop))

    def _peak(self, law: Law) -> float:
        """The largest sensitivity, at the inputs and at the tracked outputs."""
        p, chosen = len(self.output_spreads), list(self.tracked)
        G = self.response * self.input_spreads / self.output_spreads[:, None]
        C = (
            law.state_space().at(ANGLES)[:, :, :p]
            * self.output_spreads
            / self.input_spreads[:, None]
        )
        if G.shape[2] == 1:
            return float(1 / np.abs(1 - C @ G).min())
        at_inputs = np.linalg.inv(np.eye(G.shape[2]) - C @ G)
        at_outputs = (np.eye(p) + G @ at_inputs @ C)[:, chosen][:, :, chosen]
        return float(max(np.linalg.norm(S, 2, axis=(1, 2)).max() for S in (at_inputs, at_outputs)))

    def effort(self, loop: Feedback) -> float:
        """The first move after a step, or the noise on an input, over what is allowed."""
        first = np.abs(loop.law.on_error * self.steps[list(self.tracked)]).max(axis=1)
        noisy, p = loop.from_noise, len(self.output_spreads)
        A, B, C, D = noisy.A.T, noisy.C[p:].T, noisy.B.T, noisy.D[p:].T
        scales = self.sensor_noise[:, None]
        jitter = np.sqrt(attrs.evolve(noisy, A=A, B=B, C=scales * C, D=scales * D).energy())
        return float((np.maximum(first, jitter / _MOST_NOISE) / self.input_ranges).max())

    def load_error(self, loop: Feedback) -> float:
        """The summed absolute error after a step in the load on each input."""
        chosen = list(self.tracked)
        errors = np.abs(loop.from_loads.step(loop.horizon)[:, chosen]).sum(axis=0)
        return float((1 / self.output_spreads[chosen]) @ errors @ self.input_spreads)

    def claim(self, law: Law, objective: Tracking, guarantee: float, model: Model) -> float | None:
        """What to promise, given the guarantee for ``model``; None if the best model disowns it.

        If the input may have been logged late, the promise covers a plant that much slower.
        """
        Q = checks.expand(objective.Q, len(self.tracked), "Q")
        R = checks.expand(objective.R, len(self.input_spreads), "R")

        def cost(plant: StateSpace) -> float:
            return min(Feedback(plant, law).tracking_cost(Q, R), 2 * guarantee)

        if (fitted := cost(self.best.plant)) > guarantee:
            return None
        slower = cost(self.best.plant.delayed(self.may_be_late)) if self.may_be_late else fitted
        if model is self.best and slower <= fitted:
            return guarantee
        # One standard error, from the share of normal draws that lie within it.
        error = float(np.quantile([cost(plant) for plant in self.best.scattered], 0.84)) - fitted
        if model is not self.best and fitted + _STANDARD_ERRORS * error > guarantee:
            return None
        claim = max(guarantee, slower + _STANDARD_ERRORS * error * (slower > fitted))
        return claim if claim <= _MOST_ALLOWANCE * guarantee else None
