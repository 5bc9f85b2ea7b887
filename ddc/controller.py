"""A gain with its proof."""

import os
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ddc._export import storage
from ddc._support import checks, python_control
from ddc._support.values import Array, Value
from ddc.certificate import Certificate
from ddc.disturbance import DisturbanceModel
from ddc.errors import DataError

__all__ = ["Controller"]


@attrs.frozen
class Stats:
    """How a design went.

    Attributes
    ----------
    rounds : int
        The number of semidefinite programs solved.
    samples : int
        How many constraints have a multiplier of their own; the others share one.
    seconds : float
    optimal : bool
        False if the search ended before it had reached the objective's optimum, because of the
        time limit or numerical trouble. The guarantee holds either way.
    """

    rounds: int
    samples: int
    seconds: float
    optimal: bool


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class Controller(Value):
    """The control law ``u = K x``, with a certificate. Note that python-control writes ``-K x``.

    Get one from `RobustStabilizer.design`, `RobustStabilizer.certify` or `load`. If the data have
    an offset, ``x`` and ``u`` are deviations from an equilibrium.

    Attributes
    ----------
    certificate : Certificate
    dt : float or None
        The period at which the law must run: that of the data.
    state_names, input_names : tuple of str
    stats
        ``rounds``, ``samples`` (constraints with a multiplier of their own), ``seconds``, and
        ``optimal``, which is false if the search for the optimum ended early.
    """

    certificate: Certificate
    dt: float | None
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    stats: Stats = attrs.field(eq=False)

    @property
    def gain(self) -> Array:
        """``K``, of shape ``(m, n)``."""
        return self.certificate.gain

    @property
    def decay_rate(self) -> float:
        """A bound on the closed-loop poles' magnitudes, for every consistent plant."""
        return self.certificate.decay_rate

    @property
    def guarantee(self) -> float:
        """A bound on the objective for every consistent plant: a decay rate, cost or norm."""
        return self.certificate.guarantee

    def __call__(self, x: ArrayLike) -> Array:
        """The input for a state of shape ``(n,)``, or for each column of an ``(n, T)`` array."""
        states, n = np.atleast_1d(checks.real_array(x, "x")), self.gain.shape[1]
        if states.ndim > 2 or len(states) != n:
            raise DataError(f"x must have shape ({n},) or ({n}, T), but has shape {states.shape}.")
        return self.gain @ states

    def to_control(self) -> Any:
        """A static ``control.StateSpace`` from the states to the inputs, under their names.

        ``control.interconnect`` closes it around `LinearSystem.to_control` with the right sign.
        With ``control.feedback``, pass ``sign=1``.
        """
        m, n = self.gain.shape
        empty = np.zeros((0, 0)), np.zeros((0, n)), np.zeros((m, 0))
        return python_control.state_space(
            *empty, self.gain, dt=self.dt, inputs=self.state_names, outputs=self.input_names
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the controller as JSON, in the format of :doc:`controller_files`.

        The write is atomic: a failure leaves an existing file as it was.

        Parameters
        ----------
        path : str or path-like
        """
        fields = {name: getattr(self, name) for name in ("dt", "state_names", "input_names")}
        storage.write(path, self.certificate, fields | {"stats": attrs.asdict(self.stats)})

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, disturbance: DisturbanceModel | None = None
    ) -> "Controller":
        """Read a saved controller. The file holds no data, so call ``certificate.verify(data)``.

        Parameters
        ----------
        path : str or path-like
        disturbance : DisturbanceModel, optional
            For a controller designed with a model of your own, that model: a file holds no code.
            The gain loads without it, but the certificate cannot be verified.

        Raises
        ------
        DataError
            If the file is missing or damaged, or comes from a newer release.
        """
        certificate, fields = storage.read(path, disturbance)
        return cls(certificate=certificate, stats=Stats(**fields.pop("stats")), **fields)

    def __repr__(self) -> str:
        period = "" if self.dt is None else f", dt={self.dt:.6g}"
        # A rate just below 1 must not print as 1.
        rate = f"{self.decay_rate:.6g}" if self.decay_rate < 0.999999 else repr(self.decay_rate)
        return (
            f"Controller({type(self.certificate.objective).__name__}, "
            f"gain=<{'x'.join(map(str, self.gain.shape))} array>, "
            f"decay_rate={rate}, guarantee={self.guarantee:.6g}{period})"
        )
