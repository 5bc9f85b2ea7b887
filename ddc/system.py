"""Known plants, as a source of data.

A design never sees one. They simulate the experiments of examples and benchmarks, and are what a
fit or a sample of a consistent set returns.
"""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ddc._fitting.regression import Regression
from ddc._support import checks, python_control
from ddc._support.linalg import semidefinite_factor, thin_factor
from ddc._support.values import Array, Value, replaced
from ddc._transitions import successors, system_arguments
from ddc.dataset import Dataset, linked
from ddc.disturbance import BoxBound, InstantaneousBound
from ddc.errors import DataError
from ddc.measurement import MeasurementBound

__all__ = ["LinearSystem"]


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class LinearSystem(Value):
    """The plant ``x⁺ = A x + B u + offset + d``, of which ``y = C x + noise`` is measured.

    Parameters
    ----------
    A : (n, n) array_like
    B : (n, m) array_like
    C : (p, n) array_like, optional
        By default the whole state is measured. Data hold ``y`` as their ``states``.
    offset : (n,) array_like, optional
        Data from a plant with an offset come with `Dataset.with_offset` set.
    dt : float, optional
        The sampling period.
    state_names, input_names : sequence of str, optional
    output_names : sequence of str, optional
        With ``C`` only; by default ``y[0]``, ``y[1]``, ...

    Examples
    --------
    >>> LinearSystem(0.5, 0.5).simulate([1.0, -1.0], initial_state=1.0).next_states
    array([[1., 0.]])
    """

    A: Array
    B: Array
    offset: Array | None
    dt: float | None
    state_names: tuple[str, ...] = attrs.field(repr=False)
    input_names: tuple[str, ...] = attrs.field(repr=False)
    C: Array | None = None
    output_names: tuple[str, ...] | None = attrs.field(default=None, repr=False)

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        dt: float | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        dynamics = checks.matrix(A, "A")
        actuation = checks.matrix(B, "B")
        n = len(dynamics)
        m = actuation.shape[1]
        checks.require_shape(dynamics, "A", (n, n))
        if len(actuation) != n:
            raise DataError(f"B must have shape ({n}, m), but has shape {actuation.shape}.")
        self._set(
            A=dynamics,
            B=actuation,
            offset=None if offset is None else checks.vector(offset, "offset", n),
            dt=checks.period(dt),
            state_names=checks.signal_names(state_names, "state_names", n, "x"),
            input_names=checks.signal_names(input_names, "input_names", m, "u"),
            C=None,
            output_names=None,
        )
        if C is not None:
            sensing = checks.matrix(C, "C")
            checks.require_shape(sensing, "C", (len(sensing), n))
            names = checks.signal_names(output_names, "output_names", len(sensing), "y")
            self._set(C=sensing, output_names=names)
        elif output_names is not None:
            raise DataError("output_names needs C. Without it the states are what is measured.")

    @classmethod
    def fit(cls, data: Dataset) -> "LinearSystem":
        """The least-squares plant, with an offset if the data have one.

        Where the data do not determine it, this is the solution of least norm, with each
        signal scaled to unit size.

        Parameters
        ----------
        data : Dataset
        """
        regression = Regression.of(checks.instance(data, Dataset, "data"))
        scales = np.where(regression.scales > 0, regression.scales, 1.0)
        free = np.linalg.qr((regression.relations * scales).T)[0]
        plant = regression.plant - (regression.plant * scales) @ free @ free.T / scales
        return cls(**system_arguments(data, plant))

    @classmethod
    def from_control(cls, system: Any, *, outputs: bool = False) -> "LinearSystem":
        """The ``A``, ``B``, period and signal names of a python-control system.

        Parameters
        ----------
        system : control.StateSpace
        outputs : bool
            Take its ``C`` too. By default the whole state is measured.

        Raises
        ------
        DataError
            If the system is continuous, or its ``outputs`` depend directly on its inputs.
        """
        dt = python_control.discrete_period(system)
        if checks.flag(outputs, "outputs") and system.D.any():
            raise DataError("system.D must be zero: a measurement comes before its row's input.")
        return cls(
            system.A,
            system.B,
            system.C if outputs else None,
            output_names=system.output_labels if outputs else None,
            dt=dt,
            state_names=system.state_labels,
            input_names=system.input_labels,
        )

    def to_control(self) -> Any:
        """A discrete ``control.StateSpace`` from the inputs to the measured signals, by name.

        An offset is left out, so the result describes deviations from an equilibrium.
        """
        C = np.eye(self.n_states) if self.C is None else self.C
        outputs = C, np.zeros((len(C), self.n_inputs))
        return python_control.state_space(
            self.A,
            self.B,
            *outputs,
            dt=self.dt,
            inputs=self.input_names,
            outputs=self._measured,
            states=self.state_names,
        )

    @property
    def n_states(self) -> int:
        """The number of states, ``n``."""
        return len(self.A)

    @property
    def n_inputs(self) -> int:
        """The number of inputs, ``m``."""
        return int(self.B.shape[1])

    @property
    def _measured(self) -> tuple[str, ...]:
        return self.output_names or self.state_names

    def simulate(
        self,
        inputs: ArrayLike,
        disturbances: ArrayLike | None = None,
        initial_state: ArrayLike | None = None,
        *,
        sensor_noise: ArrayLike | None = None,
    ) -> Dataset:
        """The response to given signals.

        Parameters
        ----------
        inputs : (m, T) array_like
        disturbances : (n, T) array_like, optional
        initial_state : (n,) array_like, optional
        sensor_noise : (p, T + 1) array_like, optional
            What is added to each measurement. All three are zero by default.
        """
        n = self.n_states
        u = checks.matrix(inputs, "inputs")
        if len(u) != self.n_inputs:
            raise DataError(
                f"inputs must have shape ({self.n_inputs}, T), but has shape {u.shape}. "
                "Signals are rows and time runs along columns."
            )
        d = np.zeros((n, u.shape[1]))
        if disturbances is not None:
            d = checks.matrix(disturbances, "disturbances", d.shape)
        start = checks.vector(
            np.zeros(n) if initial_state is None else initial_state, "initial_state", n
        )
        data = self._run(u, d, start[:, None], u.shape[1])
        if sensor_noise is None:
            return data
        errors = checks.matrix(sensor_noise, "sensor_noise", (data.n_states, len(data) + 1))
        return _blurred(data, errors[:, :-1], errors[:, 1:])

    def experiment(
        self,
        length: int,
        disturbance: InstantaneousBound | BoxBound | MeasurementBound = InstantaneousBound(0),
        *,
        seed: checks.Seed,
        restart_every: int | None = None,
        sensor_noise: ArrayLike = 0.0,
        hold: int = 1,
    ) -> Dataset:
        """An open-loop run with standard normal inputs and noise uniform within a bound.

        Parameters
        ----------
        length : int
            The number of transitions.
        disturbance : InstantaneousBound, BoxBound or MeasurementBound
            None by default. The errors of a `MeasurementBound` are added to what is recorded.
        seed : int or numpy.random.Generator
        restart_every : int, optional
            Start from a standard normal state this often, which keeps an unstable plant's
            state bounded. By default there is one run, from rest.
        sensor_noise : float or (p,) array_like
            The standard deviation of normal noise on each measurement.
        hold : int
            Keep each input for this many steps, as a slow plant needs.
        """
        n = self.n_states
        length = checks.integer(length, "length")
        if not isinstance(disturbance, InstantaneousBound | BoxBound | MeasurementBound):
            raise DataError(
                "disturbance must be an instance of ddc.InstantaneousBound, ddc.BoxBound or "
                f"ddc.MeasurementBound, not {type(disturbance).__name__}."
            )
        rng = checks.generator(seed)
        levels = np.atleast_1d(checks.real_array(sensor_noise, "sensor_noise"))
        if levels.shape not in [(1,), (len(self._measured),)] or (levels < 0).any():
            raise DataError("sensor_noise must be a standard deviation, or one for each output.")
        held = np.arange(length) // checks.integer(hold, "hold")
        inputs = rng.standard_normal((self.n_inputs, held[-1] + 1))[:, held]
        noise = _uniform_noise(disturbance, n, length, rng)
        if restart_every is None:
            data = self._run(inputs, noise, np.zeros((n, 1)), length)
        else:
            run = min(length, checks.integer(restart_every, "restart_every"))
            data = self._run(inputs, noise, rng.standard_normal((n, -(-length // run))), run)
        if isinstance(disturbance, MeasurementBound):
            data = _misrecorded(data, disturbance, rng)
        if not levels.any():
            return data
        return _blurred_runs(data, *levels[:, None] * rng.standard_normal((2, *data.states.shape)))

    def _run(self, inputs: Array, noise: Array, starts: Array, run: int) -> Dataset:
        """Simulate runs of ``run`` steps side by side, one from each column of ``starts``."""
        length = inputs.shape[1]
        after = self.B @ inputs + noise + (0 if self.offset is None else self.offset[:, None])
        before = np.empty_like(after)
        state = starts
        with np.errstate(over="ignore", invalid="ignore"):
            for step in range(run):
                column = after[:, step::run]
                state = before[:, step::run] = state[:, : column.shape[1]]
                column += self.A @ state
                state = column
        if not np.isfinite(after).all():
            raise DataError(
                f"The state overflows within {run} steps, since the plant is unstable. "
                "Use a shorter run, or experiment(..., restart_every=20)."
            )
        links = np.arange(1, length + 1)
        links[run - 1 :: run] = links[-1] = -1
        if self.C is not None:
            before = self.C @ before
            after = self.C @ after
        data = Dataset(
            before,
            inputs,
            after,
            dt=self.dt,
            has_offset=self.offset is not None,
            state_names=self._measured,
            input_names=self.input_names,
        )
        return linked(data, links)


def _uniform_noise(
    model: InstantaneousBound | BoxBound | MeasurementBound,
    n: int,
    length: int,
    rng: np.random.Generator,
) -> Array:
    """The disturbance of the process."""
    if isinstance(model, BoxBound):
        return checks.each(model.limits, n, "limits")[:, None] * rng.uniform(-1, 1, (n, length))
    if isinstance(model, MeasurementBound):
        root = semidefinite_factor(checks.expand(model.disturbance, n, "disturbance"))
    else:
        bound = checks.expand(model.epsilon, n, "epsilon")
        root = thin_factor(bound) if bound.any() else bound
    return root @ _in_unit_ball(rng, root.shape[1], length)


def _in_unit_ball(rng: np.random.Generator, size: int, count: int) -> Array:
    """Columns that are uniform in the unit ball."""
    points = rng.standard_normal((size, count))
    points *= rng.random(count) ** (1 / size) / np.linalg.norm(points, axis=0)
    return points


def _misrecorded(data: Dataset, bound: MeasurementBound, rng: np.random.Generator) -> Dataset:
    def errors(limit: float | Array, size: int, name: str) -> Array:
        root = semidefinite_factor(checks.expand(limit, size, name))
        return root @ _in_unit_ball(rng, size, len(data))

    before, last = (errors(bound.states, data.n_states, "states") for _ in range(2))
    inputs = data.inputs + errors(bound.inputs, data.n_inputs, "inputs")
    return _blurred_runs(replaced(data, inputs=inputs), before, last)


def _blurred_runs(data: Dataset, before: Array, last: Array) -> Dataset:
    """Two transitions that share a measurement share its error. ``last`` serves where runs end."""
    return _blurred(data, before, np.where(successors(data) < 0, last, np.roll(before, -1, 1)))


def _blurred(data: Dataset, before: Array, after: Array) -> Dataset:
    return replaced(data, states=data.states + before, next_states=data.next_states + after)
