"""`LQR` and `H2`.

The LMI bounds the controllability Gramian. The shortcut bounds the cost to go instead, which is a
Riccati equation for fixed multipliers. That is as good where the noise is small, and weaker where
it is large. No certificate beats the optimum of a consistent plant, which tells the two apart.

References
----------
Boyd, El Ghaoui, Feron and Balakrishnan, "Linear matrix inequalities in system and control theory".
"""

import contextlib
import itertools

import attrs
import numpy as np

from ddc._premise.premise import Premise
from ddc._search.costs import TINY
from ddc._search.lmi.sprocedure import CAP, Frame
from ddc._search.loop import Loop
from ddc._search.nominal import guess
from ddc._search.objectives.cost_to_go import CostGame, CostToGo
from ddc._search.objectives.strategy import NEAR, Promise, Proposal, Quadratic
from ddc._search.problem import Problem
from ddc._search.riccati import equation, stable
from ddc._search.riccati.game import LEAST_RIDGE, Game, GameSolution
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import Inequality, Program, constant, unique
from ddc._search.solvers.runner import Runner, fits_lmi
from ddc._support.linalg import BREAKDOWNS, gramian, inverse, spectral_norm
from ddc._support.values import Array

# A guarantee within this share of the lower bound is taken without trying the LMI.
_CLOSE_ENOUGH = 0.01
# Reweighted multipliers are tried after each run of this many passes, for so many runs.
_PASSES = 4
_RUNS = 2


class _CostFromStart(CostToGo):
    """The same cost, with a certificate that says which of the two proofs it has."""

    def promise(self, loop: Loop, rate: float, back_off: float) -> Promise:
        return attrs.evolve(super().promise(loop, rate, back_off), by_cost_to_go=True)


class H2Cost(Quadratic):
    """The H2 cost, with ``P`` above the controllability Gramian."""

    def needs_lmi(self, premise: Premise) -> bool:
        return False

    def shortcut(self, problem: Problem, runner: Runner) -> Proposal:
        """The game's loops, and a start for the LMI unless they are close to the lower bound."""
        to_go = _CostFromStart(self.output, self.E, self.power)
        best, lower = _best_game(problem, to_go, runner)
        optimum = lower**self.power
        enough = (1 + _CLOSE_ENOUGH) * optimum
        start = Proposal()
        is_close = best is not None and best.value**self.power <= enough
        if not is_close and fits_lmi(runner.solver, problem.dynamics.n, problem.dynamics.m):
            with contextlib.suppress(*BREAKDOWNS):
                start = self.lmi_start(problem, runner)
        loops = () if best is None else best.game.loops(best.solution)
        return attrs.evolve(start, loops=loops, optimum=optimum, enough=enough, claimed_by=to_go)

    def least(self, loop: Loop, back_off: float) -> tuple[Loop, float]:
        loop = loop.scaled(self.least_scale(loop, back_off) * (1 + back_off))
        return loop, float(np.sum(self.whitened_channel(loop.root, loop.gain)[0] ** 2)) + TINY

    def program(self, frame: Frame, unit: float, penalty: float) -> Program:
        """Minimise the trace of the outputs' covariance."""
        C, D, E = self.triangular_channel(frame, unit)
        P = frame.P
        steered = min(D.shape)
        inequalities = list(frame.inequalities(P - constant(E @ E.T), P))
        # Outputs that the gain does not reach need no variable of their own.
        total = P | constant(C[steered:].T @ C[steered:] + penalty * np.eye(len(C.T)))
        if steered:
            X = picos.SymmetricVariable(unique("X"), steered)
            H = frame.output(C[:steered], D[:steered])
            inequalities.append(Inequality(picos.block([[X, H], [H.T, P]])))
            total += picos.trace(X)
        return Program(total, inequalities, penalty=penalty / CAP)


@attrs.frozen(eq=False)
class _Solved:
    game: CostGame
    solution: GameSolution
    value: float


def _best_game(problem: Problem, cost: CostToGo, runner: Runner) -> tuple[_Solved | None, float]:
    """The game of the best multipliers that were tried, with its solution; and a lower bound."""
    terms = problem.conditioned.terms
    root, gain = guess(problem, 1.0)
    reweighted = stable.reweighted(terms, _RUNS * _PASSES)
    sometimes = itertools.islice(reweighted, _PASSES - 1, None, _PASSES)
    best = None
    least = np.inf
    lower = None
    for weights in itertools.chain(stable.mean_weights(terms), sometimes):
        runner.require_time()
        try:
            game = CostGame(Game.of(problem, weights, root, gain), cost)
        except np.linalg.LinAlgError:
            continue
        if lower is None:
            lower = _lower_bound(game)
        solution = game.optimum()
        if solution is not None and game.value(solution) < least:
            best = _Solved(game, solution, game.value(solution))
            least = best.value
        if least <= lower * (1 + NEAR / 2):
            break
    return best, lower or 0.0


def _lower_bound(cost_game: CostGame) -> float:
    """The least cost of one consistent plant, with the gains that the design may choose from."""
    game = cost_game.game
    problem = game.problem
    n = len(game.root)
    closure = problem.dynamics.closure(game.gain) @ game.root
    steering = np.vstack([np.zeros((n, len(game.steer.T))), game.steer])
    A, B = (inverse(game.root) @ problem.response(problem.witness, v) for v in (closure, steering))
    optimum = _optimum(cost_game, A, B)
    if optimum is None or len(problem.conditioned.premise) > 1:
        return 0.0 if optimum is None else cost_game.value(optimum)
    # With one constraint, every plant of the game is consistent. Take the worst to first order.
    closed = A + B @ optimum.change
    covariance = gramian(closed, cost_game.steps)
    slope = game.E.T @ optimum.X @ closed @ covariance @ (game.C + game.D @ optimum.change).T
    left, _, right = np.linalg.svd(slope, full_matrices=False)
    push = game.E @ left @ right
    worst = _optimum(cost_game, game.A + push @ game.C, game.B + push @ game.D)
    return cost_game.value(worst or optimum)


def _optimum(cost_game: CostGame, A: Array, B: Array) -> GameSolution | None:
    """That of one known plant, in the game's coordinates."""
    output = cost_game.output
    n = len(A)
    ridge = np.sqrt(LEAST_RIDGE) * spectral_norm(output) * np.eye(len(output.T))
    C, D = np.hsplit(np.vstack([output, ridge]), [n])
    found = equation.solve(A, B, C, D)
    return None if found is None else GameSolution(*found, scaling=0.0)
