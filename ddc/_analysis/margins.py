"""The figures by which engineers judge a stable loop: settling time, overshoot and margins.

All margins are read from the sensitivity of the closed loop. That stays finite where the open loop
does not, as for an unstable plant, and keeps the other loops closed.
"""

import math

import attrs
import numpy as np

from ddc._analysis.feedback import Feedback
from ddc._analysis.state_space import StateSpace
from ddc._support.values import Array, Complex

# A response has settled once it stays within this share of its step.
SETTLED = 0.02
# Radians per sample, close enough together that crossings can be interpolated.
_ANGLES = np.union1d(np.geomspace(1e-7, np.pi, 1200), np.linspace(0.005, np.pi, 600))
# A pole beyond this radius gets frequencies of its own.
_LIGHTLY_DAMPED = 0.98
# A gain margin beyond the reciprocal of this is none.
_NEGLIGIBLE = 1e-3


@attrs.frozen
class Transient:
    """``settling`` is in samples, and infinite if it takes longer than was simulated."""

    settling: float
    overshoot: float

    @classmethod
    def of(cls, errors: Array) -> "Transient":
        """From an error that starts at 1."""
        outside = np.flatnonzero(np.abs(errors) > SETTLED)
        settling = math.inf if outside[-1] == len(errors) - 1 else float(outside[-1] + 1)
        return cls(settling, max(0.0, -float(errors.min())))


def release(loop: Feedback, signal: int) -> StateSpace:
    """The loop with one input, whose step response is the return from a unit offset in a signal."""
    closed = loop.closed
    start = np.eye(len(loop.closed.A))[:, [signal]]
    return StateSpace(closed.A, closed.A @ start - start, closed.C, closed.C @ start)


def transient(loop: Feedback, which: int) -> Transient:
    """After a step in this set point; without any, after an offset in this measured signal."""
    if not loop.law.tracked:
        return Transient.of(release(loop, which).step(loop.horizon)[:, which, 0])
    steps = loop.from_set_points.step(loop.horizon)
    return Transient.of(1 - steps[:, loop.law.tracked[which], which])


@attrs.frozen
class Margins:
    """For one input, with the other loops closed.

    The loop stays stable while that input's gain is multiplied by more than ``least_gain`` and less
    than ``most_gain``, or its phase is changed by less than ``phase`` degrees.
    """

    least_gain: float
    most_gain: float
    phase: float
    peak: float

    @classmethod
    def of_each_input(cls, loop: Feedback) -> list["Margins"]:
        # A lightly damped mode has a peak that is narrower than any fixed grid.
        poles = np.linalg.eigvals(loop.closed.A)
        modes = poles[(poles.imag > 0) & (np.abs(poles) > _LIGHTLY_DAMPED)]
        widths = np.outer(np.linspace(-3, 3, 13), 1 - np.abs(modes))
        angles = np.union1d(_ANGLES, np.clip(np.angle(modes) + widths, _ANGLES[0], np.pi))
        return [cls._of(own) for own in np.einsum("wii->iw", loop.sensitivity(angles))]

    @classmethod
    def _of(cls, sensitivity: Complex) -> "Margins":
        """From one input's sensitivity, at ascending frequencies."""
        # With the gain k, the loop has a pole where the sensitivity is k / (k - 1).
        real = np.append(_at_zeros(sensitivity.imag, sensitivity).real, sensitivity[[0, -1]].real)
        real = real[np.abs(real - 0.5) > 0.5 + _NEGLIGIBLE]
        gains = real / (real - 1)
        # The open loop has a magnitude of 1 where the sensitivity's real part is a half.
        crossings = _at_zeros(sensitivity.real - 0.5, sensitivity)
        phases = np.degrees(np.pi - np.abs(np.angle(1 / crossings - 1)))
        return cls(
            float(gains[gains < 1].max(initial=0.0)),
            float(gains[gains > 1].min(initial=math.inf)),
            float(phases.min(initial=math.inf)),
            float(np.abs(sensitivity).max()),
        )


def _at_zeros(signal: Array, values: Complex) -> Complex:
    """The ``values`` where the ``signal`` changes sign, interpolated."""
    before = np.flatnonzero(signal[:-1] * signal[1:] < 0)
    share = signal[before] / (signal[before] - signal[before + 1])
    return np.asarray(values[before] + share * (values[before + 1] - values[before]))
