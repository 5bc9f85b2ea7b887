"""What the search asks of an objective.

``synthesis`` never asks which objective it holds. It calls `Strategy.shortcut`, then
`Strategy.candidates` if that was not enough, and `Strategy.promise` for what to claim of each loop.

A new cost derives from `Cheapest`, and adds `Cost.least`, `Cost.program` and `Strategy.shortcut`.
If its shortcut finds no loops, `Strategy.needs_lmi` must say so: the default is for a shortcut that
is exact for one constraint.
"""

import abc
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from ddc._premise.premise import Premise
from ddc._search.costs import Cost, Quantity
from ddc._search.lmi.search import LmiSearch
from ddc._search.loop import Loop
from ddc._search.problem import Problem
from ddc._search.riccati import equation, stable
from ddc._search.riccati.warm_start import warm_start
from ddc._search.solvers.runner import Runner
from ddc._search.terms import Weights
from ddc._support.linalg import gramian, spectral_radius
from ddc._support.values import Array

# From this many states on, the LMI is slow enough to try the shortcut first.
_LARGE = 6
# A guarantee within this of the best candidate's, relative for a cost, counts as optimal.
NEAR = 1e-3


@attrs.frozen(eq=False)
class Proposal:
    """What the shortcut found.

    Attributes
    ----------
    loops
        Best first.
    optimum
        No certificate has a better guarantee. It is infinite if any will do, and zero if nothing
        is known.
    enough
        A guarantee that is not optimal, but so close that the LMI is not worth its time.
    claimed_by
        The strategy that says what the loops prove, if that is another one.
    weights, start
        Multipliers, and a stable loop, from which the LMI may start.
    """

    loops: Iterable[Loop] = ()
    optimum: float = 0.0
    enough: float = attrs.field(default=0.0, kw_only=True)
    claimed_by: "Strategy | None" = attrs.field(default=None, kw_only=True)
    weights: Weights | None = attrs.field(default=None, kw_only=True)
    start: Loop | None = attrs.field(default=None, kw_only=True)


@attrs.frozen(eq=False)
class Promise:
    """A loop at the scale of its certificate, and what that certificate is to claim."""

    loop: Loop
    rate: float
    guarantee: float
    by_cost_to_go: bool = False


class Strategy(Quantity):
    """How to find loops for one goal, and what to claim for them."""

    def needs_lmi(self, premise: Premise) -> bool:
        """Whether the shortcut cannot reach a design by itself, not even for one group."""
        return all(len(group) > 1 for group in premise.groups)

    def suits_shortcut(self, problem: Problem) -> bool:
        """Whether the shortcut is worth trying before the LMI."""
        return problem.dynamics.n >= _LARGE

    @abc.abstractmethod
    def shortcut(self, problem: Problem, runner: Runner) -> Proposal:
        """Candidates from Riccati equations. An empty `Proposal` leaves it all to the LMI."""

    @abc.abstractmethod
    def candidates(self, search: LmiSearch, start: Loop | None) -> Iterator[Loop]:
        """Candidates from the LMI, best first."""

    @abc.abstractmethod
    def value_on(self, A: Array, L: Array) -> float:
        """What the guarantee bounds, for the known loop ``ξ⁺ = A ξ`` with ``[ξ; u] = L ξ``."""

    def gain_for(self, A: Array, B: Array) -> Array | None:
        """The optimum for a known plant, if a Riccati equation gives it."""
        return None

    def promise(self, loop: Loop, rate: float, back_off: float) -> Promise:
        """For a loop that proves the decay ``rate``, with the share ``back_off`` to spare."""
        return Promise(loop, rate, rate)

    def is_near(self, guarantee: float, best: float) -> bool:
        """Whether backing off from the best candidate has cost next to nothing."""
        return guarantee <= best + NEAR


class Cheapest(Strategy, Cost):
    """The strategy for a cost."""

    def lmi_start(self, problem: Problem, runner: Runner) -> Proposal:
        """No optimum, but a stable loop and multipliers from which the LMI can start."""
        loop, weights = stable.stable(problem, 1.0, runner)
        terms = problem.conditioned.terms
        if terms.rows is not None:
            weights = stable.most_reweighted(terms)
        elif loop and terms.batches:
            loop, weights = warm_start(loop, self)
        return Proposal(weights=weights, start=loop)

    def candidates(self, search: LmiSearch, start: Loop | None) -> Iterator[Loop]:
        return search.cheapest(self, start)

    def promise(self, loop: Loop, rate: float, back_off: float) -> Promise:
        loop, cost = self.least(loop, back_off)
        return Promise(loop, rate, (cost * (1 + back_off)) ** self.power)

    def is_near(self, guarantee: float, best: float) -> bool:
        return guarantee <= best * (1 + NEAR)


class Quadratic(Cheapest):
    """The strategy for a sum of squares."""

    def value_on(self, A: Array, L: Array) -> float:
        Z = self.output @ L
        return float(np.trace(Z @ gramian(A, self.E) @ Z.T) ** self.power)

    def gain_for(self, A: Array, B: Array) -> Array | None:
        C, D = np.hsplit(self.output, [len(A)])
        with np.errstate(all="raise", under="ignore"):
            found = equation.solve(A, B, C, D)
        return found.gain if found is not None and spectral_radius(A + B @ found.gain) < 1 else None
