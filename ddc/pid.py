"""The PID controller, as its settings.

It is the form that a PLC takes. For a proof, the settings become a gain on the extended state, like
that of any other law.
"""

import math

import attrs

from ddc._support import checks
from ddc._support.values import Value
from ddc.errors import DataError

__all__ = ["PID"]


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class PID(Value):
    """The standard form, for one input and one output.

    With the measurement ``y`` and the set point ``r``::

        u = kp (-y + (r - y) / (ti s) - td s / (1 + td s / filter) y)

    It is sampled by backward differences, ``s = (1 - 1/z) / dt``. The set point enters through
    the integral alone, so a step in it does not kick the input. Stability and the response to
    loads are the same if your hardware puts it in the other terms too; the overshoot and a
    `Tracking` cost are not. :doc:`deploying` maps the settings to other forms.

    Parameters
    ----------
    kp : float
        Positive if a larger input raises the output.
    ti : float
        The integral time, or infinity for no integral action.
    td : float
        The derivative time. Both are in the unit of the data's ``dt``, or in steps without one.
    filter : float
        The derivative's gain at high frequencies, in units of ``kp``.

    Examples
    --------
    >>> PID(2.0, ti=30)
    PID(kp=2, ti=30, td=0, filter=8)
    """

    kp: float
    ti: float
    td: float
    filter: float

    def __init__(
        self, kp: float, ti: float = math.inf, td: float = 0.0, *, filter: float = 8.0
    ) -> None:
        is_infinite = isinstance(ti, float) and ti == math.inf
        self._set(
            kp=checks.number(kp, "kp"),
            ti=math.inf if is_infinite else checks.number(ti, "ti", above=0),
            td=checks.number(td, "td"),
            filter=checks.number(filter, "filter", above=0),
        )
        if self.kp == 0:
            raise DataError("kp must not be zero, since it multiplies every term.")
        if self.td < 0:
            raise DataError(f"td must not be negative, but is {self.td:g}.")

    @classmethod
    def from_gains(cls, kp: float, ki: float = 0, kd: float = 0, *, filter: float = 8) -> "PID":
        """From the parallel form, ``u = kp e + ki ∫ e dt + kd de/dt``.

        Parameters
        ----------
        kp, ki, kd : float
            All of one sign, and ``kp`` not zero. Time is in the unit of the data's ``dt``.
        filter : float

        Examples
        --------
        >>> PID.from_gains(2, ki=0.1, kd=6)
        PID(kp=2, ti=20, td=3, filter=8)
        """
        gain = cls(kp).kp
        for name, value in [("ki", ki), ("kd", kd)]:
            if checks.number(value, name) * gain < 0:
                raise DataError(f"{name} is {value:g}, but must have the sign of kp, {gain:g}.")
        return cls(gain, gain / ki if ki else math.inf, abs(kd / gain), filter=filter)

    @property
    def ki(self) -> float:
        """The integral gain of the parallel form, ``kp / ti``."""
        return self.kp / self.ti if math.isfinite(self.ti) else 0.0

    @property
    def kd(self) -> float:
        """The derivative gain of the parallel form, ``kp td``."""
        return self.kp * self.td if self.td else 0.0


# One loop, or one for each input in turn.
Settings = PID | tuple[PID, ...]


def pids_of(settings: Settings | None) -> tuple[PID, ...]:
    return (settings,) if isinstance(settings, PID) else settings or ()


def as_settings(value: object) -> Settings | None:
    """A PID, or a list of them, as a certificate holds it. None for anything else."""
    if isinstance(value, PID):
        return value
    if not isinstance(value, list | tuple) or not any(isinstance(each, PID) for each in value):
        return None
    pids = tuple(checks.instance(each, PID, "Each loop's setting") for each in value)
    return pids if len(pids) > 1 else pids[0]
