import attrs
import numpy as np
import pytest
from oracles import (
    Windows,
    is_certified,
    literal_check,
    models,
    printed_margin,
    rescaled,
    spectral_radius,
)
from sweeps import swept

import ddc
from ddc import EnergyBound, InstantaneousBound, RobustStabilizer

PLANT = ddc.plants.third_order()


def record(length, epsilon, seed=0, plant=PLANT, **options):
    return plant.experiment(length, InstantaneousBound(epsilon), seed=seed, **options)


@pytest.mark.parametrize("energy", [True, False])
def test_verdicts_equal_those_of_the_printed_lmis(energy):
    verdicts = []
    for seed, epsilon in enumerate(np.geomspace(0.05, 10, 16)):
        data = record(60, epsilon, seed)
        model = models(epsilon)[2 if energy else 1]
        verdicts.append(is_certified(model, data))
        assert verdicts[-1] == (printed_margin(data, epsilon, energy) > 1e-6)
    assert 3 <= sum(verdicts) <= 13


@pytest.mark.parametrize("energy", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_noise_margin_is_the_threshold_of_the_printed_lmi(energy, seed):
    data = record(60, 0.1, seed)
    margin = RobustStabilizer(models(0.1)[2 if energy else 1]).noise_margin(data)
    assert printed_margin(data, 0.1 * margin * 0.999, energy) > 1e-6
    assert printed_margin(data, 0.1 * margin * 1.01, energy) < 1e-6


@pytest.mark.sweep
def test_each_model_certifies_whatever_a_coarser_one_does():
    """Proposition 2, and that tightening never loses a certificate."""
    seen = set()
    for seed, epsilon in enumerate(np.geomspace(0.1, 3000, 20)):
        data = record(100, epsilon, seed)
        tight, paper, energy, windows = (is_certified(model, data) for model in models(epsilon))
        assert tight >= paper >= windows >= energy
        seen.add((tight, paper, energy))
    assert len(seen) == 4


@pytest.mark.parametrize("name", ddc.plants.__all__)
@pytest.mark.parametrize("tighten", [True, False])
def test_published_plants_are_stabilised(name, tighten):
    plant = getattr(ddc.plants, name)()
    data = record(120, 1e-5, plant=plant, restart_every=10)
    controller = RobustStabilizer(InstantaneousBound(1e-5, tighten=tighten)).design(data)
    assert spectral_radius(plant, controller.gain) <= controller.decay_rate < 1
    assert controller.certificate.verify(data)
    assert controller.certificate.verify(data, exact=True)
    assert literal_check(controller.certificate, data, 1e-5)
    assert controller.certificate.slack.any() == (tighten and plant.n_states > 1)
    assert controller.dt == plant.dt


@pytest.mark.parametrize("epsilon", swept([0.2, 1.5, 30.0, 5000.0], quick=2))
def test_verdicts_do_not_depend_on_units(epsilon):
    data = record(100, epsilon)
    expected = [is_certified(model, data) for model in models(epsilon)[:3]]
    for x, u in [(1e-7, 1), (1e7, 1), (1, 1e-7), (1, 1e7), (np.array([1e7, 1, 1e-7]), [1e-7, 1e7])]:
        bound = epsilon * (x**2 if np.isscalar(x) else np.diag(x**2))
        assert [is_certified(m, rescaled(data, x, u)) for m in models(bound)[:3]] == expected


@pytest.mark.parametrize("seed", range(10))
def test_batch_reactor_that_ran_away(seed):
    plant = ddc.plants.batch_reactor()
    data = record(110, 1e-4, seed, plant)
    assert np.abs(data.states).max() > 1e7
    controller = RobustStabilizer(InstantaneousBound(1e-4)).design(data)
    assert controller.certificate.verify(data, exact=True)
    assert spectral_radius(plant, controller.gain) < controller.decay_rate


def test_tightening_withstands_noise_that_the_paper_does_not():
    verdicts = [[is_certified(m, record(1000, 200, s)) for m in models(200)[:2]] for s in range(10)]
    tight, paper = np.sum(verdicts, axis=0)
    assert tight >= 9
    assert paper == 0


@pytest.mark.parametrize("model", [EnergyBound(0), InstantaneousBound(0)])
class TestNoiseFree:
    """From van Waarde, Camlibel and Trentelman (2025), Examples 6.6 and 6.2, and J. Lammers."""

    def test_stabilisable_but_not_identifiable(self, model):
        data = ddc.Dataset.from_trajectory([[1, 0.5, -0.25], [0, 1, 1]], [-1, -1])
        controller = RobustStabilizer(model).design(data)
        assert controller.gain.tolist() == [[-1, -0.5]]
        assert controller.certificate.verify(data, exact=True)
        assert RobustStabilizer(model).noise_margin(data) == np.inf
        with pytest.raises(ddc.InfeasibleError, match="never excited"):
            RobustStabilizer(model).certify(data, [[-1, -0.5001]])

    @pytest.mark.parametrize(
        ("states", "inputs"), [([0, 1], [1]), ([[0, 1, 0], [0, 0, 1]], [1, 0])]
    )
    def test_not_informative(self, model, states, inputs):
        with pytest.raises(ddc.InfeasibleError, match=r"never excited.*x\[\d\] = 0.*final"):
            RobustStabilizer(model).design(ddc.Dataset.from_trajectory(states, inputs))


@pytest.mark.parametrize("factor", [0, 1, 3, 0.7])
def test_an_input_that_copies_another_is_used_as_in_the_data(factor):
    first = np.random.default_rng(0).integers(-5, 6, 60)
    noise = np.random.default_rng(1).uniform(-0.01, 0.01, (3, 60))
    data = PLANT.simulate([first, factor * first], noise)
    controller = RobustStabilizer(InstantaneousBound(3e-4)).design(data)
    np.testing.assert_allclose(controller.gain[1], factor * controller.gain[0], rtol=1e-14)
    assert controller.certificate.verify(data, exact=True)
    assert spectral_radius(PLANT, controller.gain) < controller.decay_rate


def mixed_inputs(mix, levels):
    """An unstable plant whose inputs are fixed combinations of fewer signals."""
    rng, mix = np.random.default_rng(0), np.array(mix)
    A = rng.normal(size=(3, 3))
    plant = ddc.LinearSystem(
        1.02 * A / np.abs(np.linalg.eigvals(A)).max(), rng.normal(size=(3, len(mix)))
    )
    inputs = mix @ rng.choice(levels, (mix.shape[1], 60))
    return plant, plant.simulate(inputs, rng.uniform(-0.01, 0.01, (3, 60)))


@pytest.mark.parametrize("objective", [ddc.Stability(), ddc.FastestDecay()])
@pytest.mark.parametrize(
    "mix",
    swept(
        [[[3], [1]], [[7], [-3]], [[997], [1009]], [[2.5], [0.75], [7]], [[3, 0], [0, 7], [1, 1]]],
        quick=1,
    ),
)
def test_inputs_in_a_ratio_that_no_float_holds(mix, objective):
    plant, data = mixed_inputs(mix, range(-5, 6))
    stabilizer = RobustStabilizer(InstantaneousBound(3e-4), objective)
    controller = stabilizer.design(data)
    assert controller.certificate.verify(data, exact=True)
    assert spectral_radius(plant, controller.gain) < controller.decay_rate
    assert stabilizer.certify(data, controller.gain).certificate.verify(data)


def test_a_refusal_that_is_due_to_rounding_is_not_final_and_its_advice_works():
    mix, stabilizer = [[0.7], [0.3]], RobustStabilizer(InstantaneousBound(3e-4))
    plant, data = mixed_inputs(mix, [-1, 1])
    with pytest.raises(ddc.InfeasibleError, match=r"may exist.*leave it out"):
        stabilizer.design(data)
    states = np.hstack([data.states, data.next_states[:, -1:]])
    gain = stabilizer.design(ddc.Dataset.from_trajectory(states, data.inputs[:1])).gain
    assert spectral_radius(plant, mix @ gain / 0.7) < 1


def test_a_users_model_needs_no_change_to_the_library():
    data = record(300, 0.1)
    controller = RobustStabilizer(Windows(5.0)).design(data)
    assert len(controller.certificate.multipliers) == 6
    assert controller.certificate.verify(data, exact=True)
    assert spectral_radius(PLANT, controller.gain) < controller.decay_rate


def test_a_users_samples_give_what_the_papers_model_gives():
    class Samples(ddc.DisturbanceModel):
        def constraints(self, data):
            return [ddc.QuadraticConstraint(0.5, data[t]) for t in range(len(data))]

    data, objective = record(150, 0.5), ddc.LQR(1, 1)
    own, paper = (RobustStabilizer(m, objective).design(data) for m in (Samples(), models(0.5)[1]))
    assert own.guarantee == pytest.approx(paper.guarantee, rel=1e-3)


def test_an_offset_is_explained_and_not_controlled():
    plant = ddc.LinearSystem(PLANT.A * 0.9, PLANT.B, offset=[50, -20, 30])
    data = record(200, 0.01, plant=plant)
    stabilizer = RobustStabilizer(InstantaneousBound(0.01), ddc.Stability(0.6))
    controller = stabilizer.design(data)
    assert spectral_radius(plant, controller.gain) < controller.decay_rate <= 0.6
    with pytest.raises(ddc.InconsistentDataError, match="with_offset"):
        stabilizer.design(rescaled(data))


@pytest.mark.parametrize("model", range(4))
def test_an_impossible_bound_is_refused_with_the_smallest_that_fits(model):
    data, make = record(200, 1.0), [InstantaneousBound, InstantaneousBound, EnergyBound, Windows]
    with pytest.raises(ddc.InconsistentDataError) as caught:
        RobustStabilizer(make[model](0.0 if model == 1 else 0.01)).design(data)
    smallest = float(str(caught.value).split("fits is ")[1].split()[0].rstrip(".,"))
    assert not ddc.ConsistentSet(data, make[model](smallest)).is_empty
    assert ddc.ConsistentSet(data, make[model](0.998 * smallest)).is_empty


def test_infeasibility_says_whether_it_is_final():
    data = record(50, 100.0)
    with pytest.raises(ddc.InfeasibleError, match="final"):
        RobustStabilizer(EnergyBound.per_sample(100.0)).design(data)
    with pytest.raises(ddc.InfeasibleError, match="only sufficient"):
        RobustStabilizer(InstantaneousBound(100.0, tighten=False)).design(data)


def test_noise_margin_below_one_and_without_hope():
    data = record(200, 0.1)
    margin = RobustStabilizer(InstantaneousBound(100.0)).noise_margin(data)
    assert is_certified(InstantaneousBound(100 * margin), data)
    assert not is_certified(InstantaneousBound(101 * margin), data)
    too_small = RobustStabilizer(InstantaneousBound(1e-3)).noise_margin(data)
    assert too_small == pytest.approx(1e5 * margin, rel=0.01)
    with pytest.raises(ddc.InfeasibleError, match="No bound"):
        RobustStabilizer(InstantaneousBound(0.1)).noise_margin(data, np.ones((2, 3)))


@pytest.mark.sweep
def test_fast_sampling_loses_no_margin():
    """A Lyapunov function for I + h M also serves every smaller step h."""
    rng = np.random.default_rng(0)
    x, u, A, B = (rng.standard_normal(shape) for shape in [(3, 60), (1, 60), (3, 3), (3, 1)])
    slope = A @ x + B @ u + rng.uniform(-1e-3, 1e-3, x.shape)
    slow, fast = (
        RobustStabilizer(InstantaneousBound(3e-6 * h**2)).noise_margin(
            ddc.Dataset(x, u, x + h * slope)
        )
        for h in (1e-2, 1e-6)
    )
    assert fast >= 0.99 * slow


@pytest.mark.parametrize("model", models(0.1))
def test_to_picos_gives_a_gain_that_can_be_certified(model):
    data, stabilizer = record(100, 0.1), RobustStabilizer(model)
    problem = stabilizer.to_picos(data)
    assert len(problem.variables["tau"]) == len(model.constraints(data))
    problem.solve()
    gain = problem.variables["Y"].np2d @ np.linalg.inv(problem.variables["P"].np2d)
    assert spectral_radius(PLANT, gain) < stabilizer.certify(data, gain).decay_rate < 1


@pytest.mark.sweep
def test_large_plants_are_refused_unless_the_limit_is_lifted():
    wide = ddc.LinearSystem(0.5, np.ones((1, 51))).experiment(200, InstantaneousBound(1e-4), seed=0)
    noise, objective = InstantaneousBound(1e-4), ddc.HInfinity([[1], [0]], np.eye(2, 51, -1))
    with pytest.raises(ddc.DataError, match=r"Solver\(max_size=51\)"):
        RobustStabilizer(noise, objective).design(wide)
    assert is_certified(noise, wide, objective, solver=ddc.Solver(max_size=51))
    assert is_certified(noise, wide, ddc.LQR(1, 1))


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: RobustStabilizer(0.1), "disturbance"),
        (lambda: RobustStabilizer(InstantaneousBound(1), ddc.Stability), "objective"),
        (lambda: RobustStabilizer(InstantaneousBound(1), solver="qics"), "solver"),
        (lambda: RobustStabilizer(InstantaneousBound(1)).design(np.eye(3)), "data"),
        (lambda: RobustStabilizer(InstantaneousBound(np.eye(2))).design(record(9, 1)), "epsilon"),
        (lambda: RobustStabilizer(EnergyBound(1)).certify(record(9, 1), np.ones((3, 2))), "gain"),
    ],
)
def test_bad_arguments_are_named(call, name):
    with pytest.raises(ddc.DataError, match=name):
        call()


@pytest.mark.parametrize("exact", [False, True])
class TestVerification:
    data = record(200, 30.0)
    certificate = RobustStabilizer(InstantaneousBound(30.0), ddc.LQR(1, 1)).design(data).certificate

    @pytest.mark.parametrize(
        ("name", "spoil"),
        [
            ("gain", lambda K: -K),
            ("gain", lambda K: K * np.nan),
            ("lyapunov", lambda P: -P),
            ("lyapunov", lambda P: P + np.triu(P, 1) * 1e-12),
            ("multipliers", lambda tau: tau * 0),
            ("multipliers", lambda tau: np.append(tau[:-1], -1e-30)),
            ("slack", lambda R: R * 1.01),
            ("slack", lambda R: R * 0),
            ("decay_rate", lambda rate: rate * 0.999),
            ("guarantee", lambda cost: cost * 0.9999),
            ("disturbance", lambda _: InstantaneousBound(31.0)),
            ("disturbance", lambda _: InstantaneousBound(30.0, tighten=False)),
            ("objective", lambda _: ddc.LQR(1, 1.1)),
            ("objective", lambda _: ddc.Stability(0.1)),
        ],
    )
    def test_a_spoiled_certificate_fails(self, exact, name, spoil):
        spoiled = attrs.evolve(self.certificate, **{name: spoil(getattr(self.certificate, name))})
        assert self.certificate.verify(self.data, exact=exact)
        assert not spoiled.verify(self.data, exact=exact)

    def test_other_data_fail(self, exact):
        data = self.data
        others = [record(200, 30.0, 1), data[:-1], data[::-1], data.with_offset()]
        for other in [
            *others,
            rescaled(data, inputs=-1),
            record(200, 1, plant=ddc.plants.scalar()),
        ]:
            assert not self.certificate.verify(other, exact=exact)

    def test_a_vacuous_proof_fails(self, exact):
        """Under a bound that no plant meets, the inequalities hold and mean nothing."""
        vacuous = attrs.evolve(self.certificate, disturbance=InstantaneousBound(1.0))
        assert literal_check(vacuous, self.data, 1.0)
        assert not vacuous.verify(self.data, exact=exact)


def test_both_checks_agree_at_the_last_digits_of_the_rate():
    data = record(110, 1e-4, 0, ddc.plants.batch_reactor())
    good = RobustStabilizer(InstantaneousBound(1e-4)).design(data).certificate
    low, high = 0.0, good.decay_rate
    for _ in range(45):
        trial = attrs.evolve(good, decay_rate=(low + high) / 2)
        verdict = trial.verify(data)
        assert verdict == trial.verify(data, exact=True)
        low, high = (low, trial.decay_rate) if verdict else (trial.decay_rate, high)
    assert literal_check(attrs.evolve(good, decay_rate=high), data, 1e-4)
    assert low > 0
