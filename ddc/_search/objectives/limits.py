"""`WithinLimits`, by an ellipsoid that the state never leaves.

For a fixed decay rate the program is an LMI, so the rate is found by a search along a line.

References
----------
Abedor, Nagpal and Poolla, "A linear matrix inequality approach to peak-to-peak gain minimization".
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from ddc._premise.premise import Premise
from ddc._proof.goals import Limits, Response
from ddc._search.costs import SLIGHT, TINY, Measured
from ddc._search.line_search import minimum
from ddc._search.lmi.descent import Descent
from ddc._search.lmi.search import LmiSearch
from ddc._search.lmi.sprocedure import CAP, PENALTY, Frame
from ddc._search.loop import Loop
from ddc._search.objectives.strategy import Cheapest, Promise, Proposal
from ddc._search.problem import Problem
from ddc._search.riccati import stable
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import Inequality, Program, constant, unique
from ddc._search.solvers.runner import Runner
from ddc._support.linalg import cholesky, inverse, semidefinite_factor, spectral_norm
from ddc._support.values import Array

# The search runs along the log-odds of the squared rate. It takes strides of this length, and stops
# once its costs differ by the second share, or its points by the third distance.
_STRIDE = 0.7
_FLAT = 2e-3
_NARROW = 0.03
# A squared rate stays this far below 1, which a solver can still tell from 1.
_LEAST_DECAY = 1e-7
# For one loop, the best rate is picked from this many, which costs next to nothing.
_RATES = 400
# Of each descent, this many loops are kept, in case the best ones are too close to the boundary.
_KEPT = 4
# A known loop's response is followed until it has decayed to this, or for so many steps.
_DECAYED = 1e-12
_MOST_STEPS = 2**17


@attrs.frozen(eq=False)
class LimitCost(Cheapest):
    """The square of the largest share of its limit that a signal reaches in the ellipsoid."""

    start: Array = attrs.field(kw_only=True)

    @classmethod
    def of(cls, goal: Response) -> "LimitCost":
        assert isinstance(goal, Limits)
        E = goal.E @ semidefinite_factor(goal.disturbance)
        return cls(goal.output / goal.limits[:, None], E, 0.5, start=goal.start)

    def needs_lmi(self, premise: Premise) -> bool:
        return True

    def shortcut(self, problem: Problem, runner: Runner) -> Proposal:
        loop, weights = stable.stable(problem, 1.0, runner)
        return Proposal(weights=weights, start=loop)

    def candidates(self, search: LmiSearch, start: Loop | None) -> Iterator[Loop]:
        """A descent at each rate that the line search tries. The best loops of all come first."""
        any_stable = search.stable(1.0)
        loops = [start or next(any_stable)]
        pole = search.problem.dynamics.hidden_pole
        finished = {}

        @functools.cache
        def cost(log_odds: float) -> float:
            rate = (1 + math.exp(-log_odds)) ** -0.5
            if not pole < rate < math.sqrt(1 - _LEAST_DECAY):
                return math.inf
            fixed = attrs.evolve(self, rate=rate)
            anchors = [loop for loop in loops if loop.rate**2 < rate**2 - _LEAST_DECAY]
            anchor = min(anchors, key=lambda loop: fixed.least(loop, 0.0)[1], default=None)
            if anchor is None:
                anchor = search.faster(rate)
            if anchor is None:
                return math.inf
            descent = Descent(fixed, search.working_set, anchor)
            try:
                finished[log_odds] = descent.run()
            finally:
                loops.extend(descent.loops()[:_KEPT])
            return descent.least

        square = self._best_rate(loops[0], max(loops[0].rate, pole)) ** 2
        with search.until_failure():
            first = math.log(square / (1 - square))
            best = minimum(cost, first, stride=_STRIDE, flat=_FLAT, narrow=_NARROW)
            if not finished.get(best, False):
                search.reached_optimum = False
        yield from sorted(
            loops, key=lambda loop: self.promise(loop, max(loop.rate, pole), 0.0).guarantee
        )
        yield from any_stable

    def promise(self, loop: Loop, rate: float, back_off: float) -> Promise:
        """At the rate, no less than the one given, at which the loop proves most."""
        best = attrs.evolve(self, rate=self._best_rate(loop, rate))
        return Cheapest.promise(best, loop, best.rate, back_off)

    def least(self, loop: Loop, back_off: float) -> tuple[Loop, float]:
        """The least ellipsoid that holds the start, and that the disturbance cannot leave."""
        square = self.rate**2
        usable = square - back_off * (square - loop.rate**2)
        room = cholesky(usable * np.eye(len(loop.root)) - loop.growth)
        whiten_state = inverse(loop.root)
        for_disturbance = (
            spectral_norm(inverse(room) @ whiten_state @ self.E) ** 2 * square / (1 - square)
        )
        for_start = float(np.sum((whiten_state @ self.start) ** 2))
        loop = loop.scaled(max(for_disturbance, for_start) * (1 + back_off))
        outputs, _ = self.whitened_channel(loop.root, loop.gain)
        squared_peaks = (outputs**2).sum(axis=1)
        return loop, float(squared_peaks.max()) + TINY

    def _best_rate(self, loop: Loop, least: float) -> float:
        """That for which the loop's ellipsoid, at its least scale, is smallest."""
        growths, axes = np.linalg.eigh(loop.growth)
        E = axes.T @ inverse(loop.root) @ self.E
        lowest = max(least**2, growths[-1])
        shares = 1 / (1 + np.exp(np.linspace(8, -8, _RATES)))
        squares = lowest + (1 - lowest) * shares
        whitened = E / np.sqrt(squares[:, None] - growths)[:, :, None]
        scales = np.linalg.norm(whitened, 2, axis=(1, 2)) ** 2 * squares / (1 - squares)
        # Without a disturbance all are equal, and one in the middle has most room to spare.
        return math.sqrt(squares[scales.argmin() if self.E.any() else _RATES // 2])

    def value_on(self, A: Array, L: Array) -> float:
        """The worst disturbance adds up the sizes of the response to an impulse."""
        responses = (self.output @ L)[None]
        while len(responses) < _MOST_STEPS and np.abs(A).max() > _DECAYED:
            responses = np.concatenate([responses, responses @ A])
            A = A @ A
        pushes = np.linalg.norm(responses @ self.E, axis=2)
        earlier = np.cumsum(pushes, axis=0) - pushes
        peaks = np.abs(responses @ self.start)[..., 0] + earlier
        return float(max(peaks.max(), pushes.sum(axis=0).max()))

    def measured(self, loop: Loop) -> Measured:
        least = max(loop.rate, loop.problem.dynamics.hidden_pole)
        if not least < 1:
            raise np.linalg.LinAlgError("the loop is not stable")
        best = attrs.evolve(self, rate=self._best_rate(loop, least))
        return Measured(*best.least(loop, SLIGHT), best.rate)

    def program_near(self, frame: Frame, here: Measured, reach: float) -> Program:
        """The squared rate may move too, by a share of the way to 0 or to 1."""
        growth = picos.RealVariable(unique("growth"))
        most = reach / (1 + reach) * min(1.0, 1 / here.rate**2 - 1)
        program = attrs.evolve(self, rate=here.rate).program(frame, here.value, PENALTY, growth)
        bounds = [Inequality(most - growth), Inequality(most + growth)]
        return attrs.evolve(program, inequalities=[*program.inequalities, *bounds])

    def program(self, frame: Frame, unit: float, penalty: float, growth: Any = None) -> Program:
        """Minimise the largest diagonal entry of the outputs' ellipsoid.

        The squared rate is ``1 + growth`` times the frame's, to first order.
        """
        C, D, E = self.channel(frame, unit)
        P = frame.P
        H = frame.output(C, D)
        X = picos.SymmetricVariable(unique("X"), len(C))
        square = picos.RealVariable(unique("gamma"))
        pushed = E @ E.T / (1 - self.rate**2)
        top = P - constant(pushed)
        if growth is not None:
            top += growth * constant(np.eye(len(E)) - pushed / (1 - self.rate**2))
        inequalities = [
            *frame.inequalities(top, P),
            Inequality(picos.block([[X, H], [H.T, P]])),
            *(Inequality(square - X[j, j]) for j in range(len(C))),
        ]
        if self.start.any():
            start = inverse(frame.root) @ self.start
            inequalities.append(Inequality(P - constant(start @ start.T)))
        return Program(square + penalty * picos.trace(P), inequalities, penalty=penalty / CAP)
