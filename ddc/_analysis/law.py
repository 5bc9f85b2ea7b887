"""A gain on the extended state, as a law from measurements to inputs.

A proof sees one matrix ``K``. Whatever runs the law needs it split into its parts: on the
measurement, on the filters that the law has to keep, and on the sums of the errors.
"""

import attrs
import numpy as np

from ddc._analysis.state_space import StateSpace
from ddc._proof.dynamics import Dynamics
from ddc._support.values import Array


@attrs.frozen(eq=False)
class Law:
    """With the memory ``w`` and the sums ``q`` of the errors of the ``tracked`` signals::

    u = on_output y + on_memory w + on_error q
    w⁺ = recall w + from_output y + from_input u
    """

    on_output: Array
    on_memory: Array
    on_error: Array
    recall: Array
    from_output: Array
    from_input: Array
    tracked: tuple[int, ...]

    @classmethod
    def of(cls, dynamics: Dynamics, gain: Array) -> "Law":
        """It leaves out the states that never reach the input, as the plant's memory in a PID."""
        p = dynamics.p
        n = dynamics.n
        known = dynamics.known
        is_observable = np.abs(gain).max(axis=0) > 0
        for _ in range(n):
            is_observable = is_observable | known[is_observable, :n].any(axis=0)
        w = p + np.flatnonzero(is_observable[p : n - len(dynamics.tracked)])
        return cls(
            gain[:, :p],
            gain[:, w],
            gain[:, dynamics.integrators],
            known[np.ix_(w, w)],
            known[w, :p],
            known[w, n:],
            dynamics.tracked,
        )

    @property
    def selection(self) -> Array:
        """The matrix that takes the tracked signals from ``y``."""
        return np.eye(self.on_output.shape[1])[list(self.tracked)]

    def state_space(self) -> StateSpace:
        """From ``y`` and the set points to ``u``. The state is ``w`` and the previous ``q``."""
        w = len(self.recall)
        t = len(self.tracked)
        errors = np.hstack([self.selection, -np.eye(t)])
        C = np.hstack([self.on_memory, self.on_error])
        D = np.pad(self.on_output, ((0, 0), (0, t))) + self.on_error @ errors
        A = np.vstack(
            [np.pad(self.recall, ((0, 0), (0, t))) + self.from_input @ C, np.eye(t, w + t, w)]
        )
        B = np.vstack([np.pad(self.from_output, ((0, 0), (0, t))) + self.from_input @ D, errors])
        return StateSpace(A, B, C, D)
