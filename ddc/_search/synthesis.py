"""From constraints to a verified certificate, or to the reason why there is none."""

import math

import attrs
import numpy as np

from ddc._search.conditioning import Conditioned
from ddc._search.consistency import require_witness
from ddc._search.gains import Gains
from ddc._search.lmi.search import NoCertificate, NoMargin, Search
from ddc._search.loop import Loop
from ddc._search.refusals import no_certificate, unexcited
from ddc._search.solvers.run import Run
from ddc._support import rational
from ddc._support.linalg import symmetrised
from ddc._support.values import Array
from ddc.certificate import Certificate
from ddc.controller import Stats
from ddc.disturbance import DisturbanceModel
from ddc.errors import InfeasibleError, SolverError
from ddc.objectives import Objective

# How far a claim backs off from what floating point promises, until it verifies.
_CAUTIONS = (1e-7, 1e-5, 1e-3, 1e-1)
_MOST_CANDIDATES = 40


@attrs.frozen(eq=False)
class Synthesis:
    """One question: is there a certificate for these constraints, which some plant meets?"""

    conditioned: Conditioned
    witness: Array
    disturbance: DisturbanceModel
    run: Run

    @classmethod
    def of(cls, conditioned: Conditioned, disturbance: DisturbanceModel, run: Run) -> "Synthesis":
        conditioned, correction = require_witness(conditioned, run)
        return cls(conditioned, conditioned.plant(correction), disturbance, run)

    def certificate(self, objective: Objective, gain: Array | None) -> tuple[Certificate, Stats]:
        """The only way to a certificate; it returns none that has not passed its check."""
        stack, regression = self.conditioned.stack, self.conditioned.regression
        search, best = Search(self.conditioned, self._gains(gain), self.run), math.inf
        try:
            for tried, loop in enumerate(objective._candidates(search)):
                for caution in _CAUTIONS:
                    try:
                        candidate = self._written(loop, objective, caution)
                    except np.linalg.LinAlgError:
                        continue
                    best = min(best, candidate.guarantee)
                    if candidate._proves(stack, False, regression):
                        optimal = search.finished and objective._is_near(candidate.guarantee, best)
                        own = len(np.unique(loop.weights.index)) - 1
                        return candidate, Stats(self.run.rounds, own, self.run.seconds, optimal)
                if not self.conditioned.remainders.all() and not self._obeys(loop.gain):
                    reason = "in floating point the gain does not stay out of it exactly"
                    raise unexcited(self.conditioned, reason, final=False)
                if tried == _MOST_CANDIDATES:
                    break
        except NoCertificate as end:
            marginal = isinstance(end, NoMargin)
            raise no_certificate(self.conditioned, objective._rate, gain, marginal) from None
        except (SolverError, np.linalg.LinAlgError, FloatingPointError):
            self._refuse_if_hopeless()
            raise
        raise SolverError(
            "The solver's answers did not verify, which says nothing about feasibility. "
            "ddc.diagnose(data) shows whether the data are ill-conditioned."
        )

    def _refuse_if_hopeless(self) -> None:
        """Settle, without a solver, the case of a bound so huge that solvers break down.

        If a diagonal entry of ``A`` can move by ``±n``, so can the closed loop's trace.
        """
        stack, n = self.conditioned.stack, self.conditioned.n
        bounds = stack.widened(self.conditioned.widening)
        for k, name in enumerate(stack.data.state_names):
            change = np.zeros(self.witness.shape)
            change[k, k] = n
            if all(stack.levels(self.witness + s * change, bounds).max() <= 1 for s in (1, -1)):
                raise InfeasibleError(
                    f"The bound is so much larger than {name} that no gain stabilises every plant "
                    "consistent with the data. This is final. Check the units of the bound."
                ) from None

    def _written(self, loop: Loop, objective: Objective, caution: float) -> Certificate:
        """A loop in the user's units, with what it claims."""
        conditioned, least, most = self.conditioned, loop.rate**2, objective._rate**2
        rate = math.sqrt(least + min(caution * (least + 1e-3), (most - least) / 2))
        loop, guarantee = objective._promise(loop, rate, caution)
        return Certificate(
            gain=loop.gain,
            lyapunov=symmetrised(loop.root @ loop.root.T),
            multipliers=conditioned.multipliers(loop.weights),
            slack=symmetrised(conditioned.root @ loop.slack @ conditioned.root.T),
            decay_rate=rate,
            guarantee=guarantee,
            objective=objective,
            disturbance=self.disturbance,
            witness=self.witness,
            bound_scale=conditioned.widening.scale,
            bound_floor=conditioned.widening.floor,
        )

    def _gains(self, gain: Array | None) -> Gains:
        regression = self.conditioned.regression
        if any(j < self.conditioned.n for j in regression.dependent):
            raise unexcited(self.conditioned, "no gain can keep the state out of it")
        if gain is None:
            return Gains.excited(regression)
        if regression.dependent:
            L = Gains.only(gain, regression.data.has_offset).closure(gain)
            sizes = np.abs(regression.relations) @ np.abs(L)
            if (np.abs(regression.relations @ L) > 1e-13 * sizes).any():
                raise unexcited(self.conditioned, "this gain leads into it")
        return Gains.only(gain, regression.data.has_offset)

    def _obeys(self, gain: Array) -> bool:
        """Whether the gain stays out of every direction that the data lack altogether."""
        regression, data = self.conditioned.regression, self.conditioned.stack.data
        lacking = self.conditioned.remainders == 0
        L = Gains.only(gain, data.has_offset).closure(gain)
        strays = rational.product(regression.relations[lacking], L)
        return not (strays.any() or regression.remainders()[lacking].any())
