"""The hard cases of campaign_cases, with combined objectives, patterns and bounds on rows."""

import attrs
import campaign_cases
import numpy as np

import ddc

KINDS = (
    "a combination",
    "a pole disc",
    "a pattern",
    "a box",
    "intervals",
    "own rows",
    "thin noise",
)


@attrs.frozen
class OnRows(ddc.DisturbanceModel):
    """An energy bound on each of some sets of rows, which may overlap."""

    per_sample: np.ndarray
    sets: list[list[int]]

    def constraints(self, data: ddc.Dataset) -> list[ddc.QuadraticConstraint]:
        energy = len(data) * self.per_sample
        return [ddc.QuadraticConstraint(energy[np.ix_(s, s)], data, rows=s) for s in self.sets]


@attrs.frozen
class Case:
    """``parts`` are cases of campaign_cases that differ only in their objective."""

    kind: str
    parts: list[campaign_cases.Case]
    data: ddc.Dataset
    model: ddc.DisturbanceModel
    disc: ddc.PolesWithin | None = None
    pattern: np.ndarray | None = None

    def design(self) -> ddc.Controller:
        base, *others = self.parts
        objective = base.objective()
        for other in others:
            # A level between the best and what the first part's gain gives makes them compete.
            alone = ddc.RobustStabilizer(self.model, other.objective())
            gain = ddc.RobustStabilizer(self.model, objective).design(self.data).gain
            ends = alone.design(self.data).guarantee, alone.certify(self.data, gain).guarantee
            objective &= other.objective().at_most(1.01 * np.sqrt(np.prod(ends)))
        if self.disc is not None:
            objective &= self.disc
        return ddc.RobustStabilizer(self.model, objective, pattern=self.pattern).design(self.data)

    def flaw(self, controller: ddc.Controller) -> str:
        """Why the controller breaks a promise, if it does."""
        base = self.parts[0]
        K = controller.gain * base.state_units / base.input_units[:, None]
        poles = np.linalg.eigvals(base.A + base.B @ K)
        if not np.abs(poles).max() <= controller.decay_rate <= base.rate:
            return f"spectral radius {np.abs(poles).max()}, certified {controller.decay_rate}"
        for part, guarantee in zip(self.parts, controller.guarantees, strict=False):
            if (value := part.true_value(K)) > guarantee * (1 + 1e-9) + 1e-13:
                return f"true value {value}, guaranteed {guarantee}"
        if self.disc is not None:
            radius = np.abs(poles - self.disc.center).max()
            if not radius <= controller.guarantees[-1] <= self.disc.radius:
                return f"a pole at {radius} from the centre, certified {controller.guarantees[-1]}"
        if self.pattern is not None and K[~self.pattern].any():
            return "the gain breaks the pattern"
        return "" if controller.certificate.verify(self.data, exact=True) else "exact check fails"


def make(seed: int) -> Case:
    rng = np.random.default_rng([seed, 4])
    kind = KINDS[seed % len(KINDS)]
    base = campaign_cases.make(int(rng.integers(10**6, 10**9)))
    case = Case(kind, [base], base.data(), base.model())
    n, m = base.B.shape
    bound = base.bound * np.outer(base.state_units, base.state_units)
    if kind == "a combination":
        name = str(rng.choice(["FastestDecay", "LQR", "H2", "HInfinity"]))
        output = rng.standard_normal((n + m, n + m)) * np.eye(n + m)
        other = attrs.evolve(base, objective_name=name, output=output)
        return attrs.evolve(case, parts=[base, other])
    if kind == "a pole disc":
        center = rng.uniform(-0.2, 0.7)
        disc = ddc.PolesWithin(center, rng.uniform(0.5, 1) * (1 - abs(center)))
        return attrs.evolve(case, disc=disc)
    if kind == "a pattern":
        return attrs.evolve(case, pattern=rng.random((m, n)) < 0.75)
    if kind == "own rows":
        sets = [list(rng.permutation(n)[: rng.integers(1, n + 1)]) for _ in range(2)]
        return attrs.evolve(case, model=OnRows(bound, sets + [[j] for j in range(n)]))
    if kind == "thin noise":
        return _with_thin_noise(case, rng)
    box = ddc.BoxBound(_least_box(base))
    if kind == "a box":
        return attrs.evolve(case, model=box & case.model if rng.random() < 0.3 else box)
    return attrs.evolve(case, model=(box if rng.random() < 0.5 else case.model) & _prior(base, rng))


def _least_box(base: campaign_cases.Case) -> np.ndarray:
    """One that the true noise touches, unless an unknown offset hides that noise."""
    data = base.plain_data
    limits = np.sqrt(np.diag(base.bound))
    if not data.has_offset:
        noise = data.next_states - base.A @ data.states - base.B @ data.inputs
        limits = np.minimum(limits, np.abs(noise).max(axis=1))
    return base.state_units * limits


def _prior(base: campaign_cases.Case, rng: np.random.Generator) -> ddc.Prior:
    """Each entry is known, unknown, inside its interval or at an end of it."""
    x = base.state_units
    units = x[:, None] / np.append(x, base.input_units)
    true = np.hstack([base.A, base.B]) * units
    below, above = rng.choice([0, 1], (2, *true.shape)) * 10 ** rng.uniform(-3, 0, true.shape)
    above[rng.random(true.shape) < 0.3] = np.inf
    above[0, 0] = 0.0
    return ddc.Prior.from_intervals(true - below * units, true + above * units)


def _with_thin_noise(case: Case, rng: np.random.Generator) -> Case:
    """Data whose noise enters through a few directions."""
    base = case.parts[0]
    data, x = base.plain_data, base.state_units[:, None]
    n = len(base.A)
    E = rng.standard_normal((n, rng.integers(1, max(n, 2)))) * 10 ** rng.uniform(-4, -1)
    w = rng.standard_normal((E.shape[1], len(data)))
    w *= rng.random(len(data)) ** rng.choice([0, 1]) / np.linalg.norm(w, axis=0)
    following = base.A @ data.states + base.B @ data.inputs + E @ w
    thin = attrs.evolve(base, plain_data=ddc.Dataset(data.states, data.inputs, following))
    return attrs.evolve(case, data=thin.data(), model=ddc.InstantaneousBound(x * E @ (x * E).T))
