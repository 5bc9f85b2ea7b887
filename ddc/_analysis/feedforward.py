"""Feedforward from measured loads: a gain, a lead, a lag and a delay for each input and load.

It is added to the inputs outside the loop, so it cannot change stability, and has no proof.
"""

from typing import Any

import attrs
import numpy as np

from ddc._analysis.feedback import Feedback
from ddc._analysis.law import Law
from ddc._analysis.state_space import StateSpace
from ddc._support.values import Array, Indices, Value, frozen


@attrs.frozen(eq=False, repr=False, slots=False)
class Feedforward(Value):
    """``gain (1 + lead δ) / (1 + lag δ) q^-delay``, with ``δ = 1 - q⁻¹`` and times in steps.

    Each field has a row for each input, and a column for each load. In the time domain::

        v(t) = pole v(t-1) + on_present load(t - delay) + on_previous load(t - delay - 1)
    """

    gain: Array = attrs.field(converter=frozen)
    lead: Array = attrs.field(converter=frozen)
    lag: Array = attrs.field(converter=frozen)
    delay: Array = attrs.field(converter=frozen)

    @property
    def pole(self) -> Array:
        return self.lag / (1 + self.lag)

    @property
    def on_present(self) -> Array:
        return self.gain * (1 + self.lead) / (1 + self.lag)

    @property
    def on_previous(self) -> Array:
        return -self.gain * self.lead / (1 + self.lag)

    @property
    def steps(self) -> Indices:
        """The delays, as integers."""
        return self.delay.astype(np.intp)

    def state_space(self) -> StateSpace:
        """From the loads to the inputs. The state is the past of each load, and each ``v(t-1)``."""
        m, count = self.gain.shape
        entries = np.argwhere(self.gain != 0)
        depths = np.where(self.gain != 0, self.steps + 1, 0).max(axis=0)
        n = depths.sum() + len(entries)
        # Each signal is a row that takes it from the states and the loads, side by side.
        *pasts, earlier, loads = np.split(np.eye(n + count), np.cumsum([*depths, len(entries)]))
        lines = [np.vstack([load, past]) for load, past in zip(loads, pasts, strict=True)]
        v = np.zeros((len(entries), n + count))
        for row, before, (j, k) in zip(v, earlier, entries, strict=True):
            present, previous = lines[k][self.steps[j, k] :][:2]
            row += self.pole[j, k] * before
            row += self.on_present[j, k] * present + self.on_previous[j, k] * previous
        A, B = np.hsplit(np.vstack([*(line[:-1] for line in lines), v]), [n])
        C, D = np.hsplit(np.eye(m)[:, entries[:, 0]] @ v, [n])
        return StateSpace(A, B, C, D)

    def filtered(self, responses: Array, k: int) -> Array:
        """The effect of a step in load ``k`` through these filters.

        ``responses`` are those to a step on each input, with the axes time, signal and input.
        """
        from scipy.signal import lfilter

        total = np.zeros(responses.shape[:-1])
        for j, steps in enumerate(self.steps[:, k]):
            numerator = [self.on_present[j, k], self.on_previous[j, k]]
            own = lfilter(numerator, [1, -self.pole[j, k]], responses[..., j], axis=0)
            total[steps:] += own[: max(0, len(own) - steps)]
        return total


def step_responses(plant: StateSpace, law: Law, length: int) -> Array:
    """Of the outputs and the law's inputs, to a step on each input and load of the ``plant``.

    The axes are time, signal, and the inputs and loads. The law is feedback alone.
    """
    loads = plant.B.shape[1] - len(law.on_output)
    tables: dict[str, Any] = {
        name: np.pad(getattr(law, name), ((0, loads), (0, 0)))
        for name in ("on_output", "on_memory", "on_error")
    }
    wider = attrs.evolve(law, from_input=np.pad(law.from_input, ((0, 0), (0, loads))), **tables)
    return Feedback(plant, wider).from_loads.step(length)[:, :-loads]
