"""A gain with its proof.

This is what a design returns. It describes, runs, exports and saves the law, and none of that needs
a solver.
"""

import functools
import os
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ddc._export import c_header, storage, summary
from ddc._export.design import Design, Fitted, Forwarding
from ddc._export.running import RunningLaw
from ddc._premise.regressors import delays
from ddc._support import checks, python_control
from ddc._support.files import write_atomically
from ddc._support.values import Array, Value, replaced
from ddc._transitions import is_same_order, is_same_period
from ddc.certificate import Certificate
from ddc.disturbance import DisturbanceModel
from ddc.errors import DataError
from ddc.memory import Memory
from ddc.objectives import short_name
from ddc.pid import PID
from ddc.system import LinearSystem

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
    """A control law with a certificate: ``u = K x``, where python-control writes ``-K x``.

    Get one from `tune`, `RobustStabilizer.design`, `RobustStabilizer.certify` or `load`. Print it
    to see what it does and what is proved, and run it with `start` or `to_c`.

    Attributes
    ----------
    certificate : Certificate
    dt : float or None
        The period at which the law must be called: that of the data, also with a stride.
    state_names, input_names : tuple of str
        The measured signals, and the inputs.
    has_offset : bool
        Whether the data had one. The law then acts on deviations from an equilibrium.
    notes : tuple of str
        What the design found on the way, such as a sensitivity peak that is out of reach.
    stats
        ``rounds``, ``samples`` (constraints with a multiplier of their own), ``seconds``, and
        ``optimal``, which is false if the search for the optimum ended early.
    """

    certificate: Certificate
    dt: float | None
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    stats: Stats = attrs.field(eq=False)
    has_offset: bool = False
    notes: tuple[str, ...] = ()
    # After `tune`, the memory and the plant of the best fit, and then those of its rivals.
    _fits: tuple[Fitted, ...] = attrs.field(default=(), init=False)
    _forwarding: Forwarding | None = attrs.field(default=None, init=False)

    def __attrs_post_init__(self) -> None:
        proof = self.certificate
        if not is_same_period(self.dt, proof.dt):
            raise DataError(
                f"dt is {self.dt:g}, but the law is proved for a period of {proof.dt:g}."
            )
        used = [name for j, name in enumerate(self.state_names) if j not in proof.ignored]
        for ours, proved in [
            (tuple(used), proof.state_names),
            (self.input_names, proof.input_names),
        ]:
            if not is_same_order(proved, tuple(ours)):
                raise DataError(f"The signals are {ours}, but the law is proved for {proved}.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases kept the labels out of the certificate, and 0.1 kept no has_offset.
        proof = state["certificate"]
        if proof.state_names is None:
            labels = {name: state[name] for name in ("dt", "state_names", "input_names")}
            state = state | {"certificate": attrs.evolve(proof, **labels)}
        has_offset = proof.witness.shape[1] > sum(proof.gain.shape)
        super().__setstate__({"has_offset": has_offset} | state)

    @property
    def gain(self) -> Array:
        """``K``, which acts on the extended state of :doc:`conventions`."""
        return self.certificate.gain

    @property
    def decay_rate(self) -> float:
        """A bound on the closed-loop poles' magnitudes, for every consistent plant."""
        return self._design.decay_rate

    @property
    def guarantee(self) -> float:
        """A bound on the objective for every consistent plant: a decay rate, cost or norm.

        For ``a & b`` it is that of the cost, or else of the first part.
        """
        return self.certificate.guarantee

    @property
    def guarantees(self) -> tuple[float, ...]:
        """One for each part of the objective, in the order written."""
        return self._design.guarantees

    @property
    def memory(self) -> Memory:
        """What the plant is assumed to remember."""
        return self.certificate.memory

    @property
    def pid(self) -> PID | None:
        """The settings, if this is a single `PID`."""
        return self.pids[0] if len(self.pids) == 1 else None

    @property
    def pids(self) -> tuple[PID, ...]:
        """The settings of each loop: input ``j`` controls tracked output ``j``. Else empty."""
        return self._design.pids

    @property
    def load_names(self) -> tuple[str, ...]:
        """The loads of the data. The law of `tune` feeds them forward."""
        return self.certificate.load_names

    @property
    def plant(self) -> LinearSystem:
        """The fit on which margins are printed and plotted, in deviations from an equilibrium.

        After `tune` it is the best fit, which need not be the one that was proved. Otherwise it is
        a plant near the middle of the certificate's set. Like `to_control`, it has the period of
        a stride. It has no loads, and no measured signal that the certificate has ``ignored``.
        """
        names = self._design.output_names
        fitted = self._design.fitted.plant
        labels: dict[str, Any] = {"dt": self._design.period, "input_names": self.input_names}
        if len(fitted.A) == len(names):
            return LinearSystem(fitted.A, fitted.B, state_names=names, **labels)
        return LinearSystem(fitted.A, fitted.B, fitted.C, output_names=names, **labels)

    @functools.cached_property
    def _design(self) -> Design:
        labels = (self.dt, self.state_names, self.input_names, self.has_offset, self.notes)
        return Design(self.certificate, *labels, self._fits, self._forwarding)

    def __call__(self, x: ArrayLike) -> Array:
        """The input of a static law, for a state of shape ``(n,)`` or ``(n, T)``."""
        is_static = self.gain.shape[1] == len(self.state_names) and not self.certificate.ignored
        if not is_static or self.memory.stride > 1:
            raise DataError(
                "This law has memory or integral action, so one measurement does not settle its "
                "input. Use law = controller.start(inputs), and then law(measurement, setpoint)."
            )
        states = np.atleast_1d(checks.real_array(x, "x"))
        n = self.gain.shape[1]
        if states.ndim > 2 or len(states) != n:
            raise DataError(f"x must have shape ({n},) or ({n}, T), but has shape {states.shape}.")
        return self.gain @ states

    def start(
        self, inputs: ArrayLike, *, limits: tuple[ArrayLike | None, ArrayLike | None] | None = None
    ) -> Callable[..., Array]:
        """The running law: call ``law(measurement, setpoint)`` every ``dt``, and apply its result.

        With integral action there is a set point for each tracked signal, and the law needs no
        operating point. Without it, ``setpoint`` and ``inputs`` are an equilibrium, at which the
        memory starts. The law raises `DataError` for a measurement that is not finite, and is
        then as it was. The certificate says nothing of a loop that saturates.

        With both limits on every input, a reading that jumps further than the rig can move counts
        as missing, so that a sensor's fault does no more than a mild one: see :doc:`deploying`.

        With a stride, the law holds its input, and acts on every call that completes a stride.

        If `tune` made it from a log with loads, ``law(measurement, setpoint, loads=...)`` feeds
        their changes forward. A load that is None or NaN is missing, and is left to feedback.

        Parameters
        ----------
        inputs : float or (m,) array_like
            Those applied now, so that the switch is bumpless.
        limits : (low, high), optional
            Numbers, or arrays with one for each input. The law clips to them, and does not wind up.

        Examples
        --------
        >>> import ddc
        >>> data = ddc.LinearSystem(0.8, 0.4).experiment(200, ddc.InstantaneousBound(0.01), seed=0)
        >>> controller = ddc.RobustStabilizer(ddc.ConfidenceRegion(), ddc.Tracking()).design(data)
        >>> law, level = controller.start(0.0, limits=(0, 3)), 0.0
        >>> for _ in range(50):
        ...     level = 0.8 * level + 0.4 * law(level, 5.0)[0]
        >>> print(f"{level:.3f}")
        5.000
        """
        return RunningLaw(self._design.recipe, inputs, limits)

    def to_control(self, dt: float | None = None) -> Any:
        """The whole law as a ``control.StateSpace``, without limits.

        Its inputs are the measured signals and then, with integral action, the set points, named
        like ``level_setpoint``, and last any loads that it feeds forward. ``control.interconnect``
        closes it around
        `LinearSystem.to_control` with the right sign. With ``control.feedback``, pass ``sign=1``.
        With a stride, its period is that of the stride, and it takes the means of the measurements.

        Parameters
        ----------
        dt : float, optional
            The period to declare, if the data had none or a slightly different one. The law is not
            resampled, so it must be within 1% of the controller's own.
        """
        own = self._design.period
        dt = checks.period(dt) or own
        if self.dt and not is_same_period(dt, own):
            raise DataError(f"dt is {dt:g}, but this law is proved for a period of {own:g}.")
        design = self._design
        law = design.state_space()
        names = list(self.state_names)
        set_points = [f"{design.output_names[j]}_setpoint" for j in design.law.tracked]
        for wanted in (*set_points, *design.load_names):
            name = wanted
            while name in (*names, *self.input_names):
                name += "_"
            names.append(name)
        return python_control.state_space(
            law.A, law.B, law.C, law.D, dt=dt, inputs=names, outputs=self.input_names
        )

    def to_c(
        self, path: str | os.PathLike[str], *, name: str = "ddc", real: str = "double"
    ) -> None:
        """Write the law of `start` as one C99 header, with no heap, library or global state.

        It defines ``NAME_state``, ``NAME_start`` and ``NAME_step``: see :doc:`deploying`.

        Parameters
        ----------
        path : str or path-like
        name : str
            The identifier with which every name in the header begins.
        real : {"double", "float"}

        Raises
        ------
        DataError
            If rounding the coefficients to ``float`` would make the fitted plant's loop unstable.
        """
        write_atomically(path, c_header.header(self._design, name, real))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the controller as JSON, in the format of :doc:`controller_files`.

        The write is atomic: a failure leaves an existing file as it was.

        Parameters
        ----------
        path : str or path-like
        """
        fields = {name: getattr(self, name) for name in ("dt", "state_names", "input_names")}
        fields |= {"has_offset": self.has_offset, "notes": self.notes, "fits": self._fits}
        fields |= {"feedforward": self._forwarding}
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
            If the file is missing or damaged, contradicts itself, or comes from a newer release.
        """
        certificate, fields = storage.read(path, disturbance)
        fits = fields.pop("fits")
        forwarding = fields.pop("feedforward")
        controller = cls(certificate=certificate, stats=Stats(**fields.pop("stats")), **fields)
        return replaced(controller, _fits=fits, _forwarding=forwarding)

    def __str__(self) -> str:
        return summary.as_text(self._design)

    def _repr_html_(self) -> str:
        return summary.as_html(self._design)

    def __repr__(self) -> str:
        period = "" if self.dt is None else f", dt={self.dt:.6g}"
        # A rate just below 1 must not print as 1.
        rate = f"{self.decay_rate:.6g}" if self.decay_rate < 0.999999 else repr(self.decay_rate)
        return (
            f"Controller({short_name(self.certificate.objective)}, "
            f"gain=<{'x'.join(map(str, self.gain.shape))} array>, "
            f"decay_rate={rate}, guarantee={self.guarantee:.6g}{period})"
        )


def with_fits(controller: Controller, fits: Iterable[Fitted]) -> Controller:
    """The same controller, described on the first fit, with the others as its rivals."""
    kept = (
        fit
        for fit in fits
        if delays(fit.memory, len(fit.plant), len(controller.input_names)).max()
        <= storage.LONGEST_FIT
    )
    return replaced(controller, _fits=tuple(kept))


def with_forwarding(controller: Controller, forwarding: Forwarding, notes: list[str]) -> Controller:
    return replaced(controller, _forwarding=forwarding, notes=(*controller.notes, *notes))


def ignoring(
    controller: Controller, names: tuple[str, ...], ignored: tuple[int, ...]
) -> Controller:
    """A law for the signals with these ``names``, from one for those that are not ``ignored``."""
    certificate = attrs.evolve(controller.certificate, ignored=ignored)
    return replaced(controller, certificate=certificate, state_names=names)


def design_of(controller: Controller) -> Design:
    return controller._design
