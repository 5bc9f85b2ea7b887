"""The weights of an optimal law for one memory."""

import functools

import attrs

from ddc._analysis.law import Law
from ddc._proof.goals import StepCost, goal_of
from ddc._search.costs import CostToGo
from ddc._search.nominal import guess
from ddc._search.riccati.cheap import StepGame
from ddc._search.riccati.game import EQUAL, Game
from ddc.objectives import Tracking
from ddc.pid import PID
from ddc.tuning._judge import MOST_EXCESS, MOST_PEAK, NEAR_LEAST_PEAK, Judge, Marks
from ddc.tuning._model import Model

# The price on moves is sought among these powers of ten, and then refined by this many halvings.
_DECADES, _HALVINGS = range(-2, 10), 5
# If the best-fitting model disowns the guarantee, the price is raised by these powers of ten.
_RETREATS = (0.0, 0.3, 0.6, 1.0, 1.5, 2.0)


@attrs.frozen(eq=False)
class Choice:
    """A design that is worth a proof, with its marks on the best-fitting model.

    An ``allowance`` is a larger guarantee, to be claimed in place of the least that can be proved.
    """

    model: Model
    objective: Tracking
    law: Law
    marks: Marks
    guarantee: float
    pid: PID | None = None
    allowance: float = 0.0

    def judged(self, judge: Judge) -> "Choice | None":
        """With the guarantee that may be claimed, if the best-fitting model allows any."""
        claim = judge.claim(self.law, self.objective, self.guarantee, self.model)
        if claim is None:
            return None
        return attrs.evolve(self, allowance=claim if claim > self.guarantee else 0.0)


def step_game(game: Game, objective: Tracking) -> StepGame:
    goal = goal_of(objective, game.problem.dynamics)
    assert isinstance(goal, StepCost)
    return StepGame(game, CostToGo.of(goal))


def optimal_law(model: Model, judge: Judge) -> Choice | None:
    """The strongest action within the peak and the effort allowed, or else near the least peak."""
    problem = model.problem
    game = Game.of(problem, EQUAL, *guess(problem, 1.0))
    nominal = attrs.evolve(game, C=0 * game.C, D=0 * game.D, E=0 * game.E)

    @functools.cache
    def design(decade: float) -> Choice | None:
        objective = judge.objective(10.0**decade)
        robust, ideal = step_game(game, objective), step_game(nominal, objective)
        if (solution := robust.optimum()) is None:
            return None
        law, guarantee = Law.of(problem.dynamics, game.gain_of(solution)), robust.value(solution)
        lucky = guarantee > MOST_EXCESS * ideal.value(ideal.solve(0.0))
        return Choice(model, objective, law, Marks() if lucky else judge.marks(law), guarantee)

    def marks(decade: float) -> Marks:
        return choice.marks if (choice := design(decade)) else Marks()

    def suits(decade: float, peak: float) -> bool:
        return marks(decade).peak <= peak and marks(decade).effort <= 1

    # The price does not decide whether there is a certificate.
    if design(1) is None and design(4) is None:
        return None
    # Weaker action only raises the load error, so stop at the first price that suits.
    peak = judge.peak
    decade: float | None = next((d for d in _DECADES if suits(d, peak)), None)
    if decade is None:
        calm = [d for d in _DECADES if marks(d).effort <= 1] or _DECADES
        least = min(marks(d).peak for d in calm)
        if least > MOST_PEAK:
            return None
        peak = min(MOST_PEAK, NEAR_LEAST_PEAK * least)
        decade = next(d for d in calm if marks(d).peak <= peak)
    for halving in range(1, _HALVINGS + 1):
        if decade > _DECADES[0] and suits(decade - 0.5**halving, peak):
            decade -= 0.5**halving
    weaker = filter(None, (design(decade + step) for step in _RETREATS))
    return next(filter(None, (c.judged(judge) for c in weaker if c.marks.peak <= peak)), None)
