"""The hard cases of campaign_cases, with combined premises, sensor errors and limits."""

import contextlib

import attrs
import campaign_cases
import numpy as np
from truth import worst_peaks

import ddc

KINDS = ("two bounds", "a prior", "an ellipsoid", "sensor errors", "limits", "Riccati costs")


@attrs.frozen
class Case:
    """A case of campaign_cases, the data that the design sees, and what is said and asked."""

    kind: str
    base: campaign_cases.Case
    data: ddc.Dataset
    model: ddc.DisturbanceModel
    objective: object

    def design(self) -> ddc.Controller:
        if self.kind == "Riccati costs":
            # Without the LMI, a certificate rests on the cost to go. If there is none, the LMI must
            # give the verdict.
            quick = ddc.Solver(max_lmi_size=1)
            with contextlib.suppress(ddc.DataError):
                return ddc.RobustStabilizer(self.model, self.objective, solver=quick).design(
                    self.data
                )
        return ddc.RobustStabilizer(self.model, self.objective).design(self.data)

    def flaw(self, controller: ddc.Controller) -> str:
        """Why the controller breaks its promise, if it does."""
        if not isinstance(self.objective, ddc.WithinLimits):
            return self.base.flaw(controller, self.data)
        base, limits = self.base, self.objective
        x, u = base.state_units, base.input_units
        K = controller.gain * x / u[:, None]
        A = base.A + base.B @ K
        if not np.abs(np.linalg.eigvals(A)).max() <= controller.decay_rate < 1:
            return f"a pole outside {controller.decay_rate}"
        start = np.zeros(len(x)) if limits.start is None else limits.start / x
        outputs = np.vstack([np.eye(len(x)), K])
        peaks = worst_peaks(A, outputs, limits.disturbance / np.outer(x, x), start)
        value = (peaks / np.append(limits.states / x, limits.inputs / u)).max()
        if value > controller.guarantee * (1 + 1e-9):
            return f"true value {value}, guaranteed {controller.guarantee}"
        return "" if controller.certificate.verify(self.data, exact=True) else "exact check fails"


def make(seed: int) -> Case:
    rng = np.random.default_rng([seed, 3])
    kind = KINDS[seed % len(KINDS)]
    base = campaign_cases.make(int(rng.integers(10**6, 10**9)))
    if kind == "Riccati costs":
        base = campaign_cases.make_large(int(rng.integers(10**6, 10**9)))
        base = attrs.evolve(base, objective_name=str(rng.choice(["LQR", "H2"])), rate=1.0)
    data, model, objective = base.data(), base.model(), base.objective()
    if kind == "two bounds":
        other = attrs.evolve(base, model_name=str(rng.choice(campaign_cases.MODELS)))
        model &= other.model(10 ** rng.uniform(0, 2))
    if kind in ("a prior", "an ellipsoid") or (kind == "limits" and rng.random() < 0.3):
        model &= _prior(base, rng, as_ellipsoid=kind == "an ellipsoid")
    if kind == "sensor errors":
        data, model = _misrecorded(base, rng)
    if kind == "limits":
        objective = _limits(base, rng)
    return Case(kind, base, data, model, objective)


def _prior(base: campaign_cases.Case, rng: np.random.Generator, as_ellipsoid: bool) -> ddc.Prior:
    """The true plant lies on its edge, or inside."""
    x = base.state_units
    units = np.append(x, base.input_units)
    true = x[:, None] * np.hstack([base.A, base.B]) / units
    change = rng.standard_normal(true.shape)
    change *= rng.choice([1 - 1e-6, rng.random()]) / np.linalg.norm(change, 2)
    radii = 10 ** rng.uniform(-4, 0) * 10 ** rng.uniform(-1, 1, len(units)) / units
    if as_ellipsoid:
        centre = true + x[:, None] * change * radii
        return ddc.Prior.from_ellipsoid(
            ddc.MatrixEllipsoid(centre.T, np.diag(radii), np.diag(x**2))
        )
    radii *= x.min() * np.append(1, rng.choice([0, 1, 1, np.inf], len(units) - 1))
    centre = true + change * np.where(np.isinf(radii), x.min() / units, radii)
    # Rounding the centre must not take the true plant out.
    radii += (radii > 0) * 1e-12 * np.abs(true).max(axis=0)
    return ddc.Prior(*np.hsplit(centre, [len(x)]), radii)


def _misrecorded(
    base: campaign_cases.Case, rng: np.random.Generator
) -> tuple[ddc.Dataset, ddc.MeasurementBound]:
    data, x, u = base.data(), base.state_units, base.input_units
    radius = 10 ** rng.uniform(-5, -1)
    radii = [radius * x, radius * rng.choice([0, 1]) * u]
    is_on_bound = rng.random() < 0.5

    def blurred(signals: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        errors = rng.standard_normal(signals.shape)
        errors *= (1 if is_on_bound else rng.random(len(data))) / np.linalg.norm(errors, axis=0)
        return signals + sizes[:, None] * errors

    recorded = ddc.Dataset(
        blurred(data.states, radii[0]),
        blurred(data.inputs, radii[1]),
        blurred(data.next_states, radii[0]),
        has_offset=data.has_offset,
    )
    states, inputs = (np.diag(sizes**2) for sizes in radii)
    process = base.bound * np.outer(x, x)
    energy = bool(rng.random() < 0.3)
    return recorded, ddc.MeasurementBound(states, inputs=inputs, disturbance=process, energy=energy)


def _limits(base: campaign_cases.Case, rng: np.random.Generator) -> ddc.WithinLimits:
    x, u = base.state_units, base.input_units
    limits = 10 ** rng.uniform(-1, 1, len(x) + len(u)) * np.append(x, u)
    limits[1:][rng.random(len(limits) - 1) < 0.3] = np.inf
    root = x[:, None] * base.E * 10 ** rng.uniform(-3, 0)
    start = x * rng.standard_normal(len(x)) if rng.random() < 0.4 else None
    return ddc.WithinLimits(*np.split(limits, [len(x)]), disturbance=root @ root.T, start=start)
