"""Objectives joined with &, pole discs and patterns, judged on the true plant."""

import functools
import json
import pickle

import numpy as np
import pytest
from truth import Loop, Plant, worst_peaks

import ddc
from ddc import LQR, DataError, InfeasibleError, PolesWithin, RobustStabilizer, Stability
from ddc._search.solvers.runner import Runner

NOISE = ddc.InstantaneousBound(1e-3)
REACTOR = ddc.plants.batch_reactor()
DATA = REACTOR.experiment(60, NOISE, seed=0, restart_every=10)
COST = LQR(1, 1)
NORM = ddc.HInfinity(np.eye(4), 0)
PATTERN = np.array([[0, 1, 0, 0], [1, 0, 1, 0]], dtype=bool)
# Two coupled tanks, each with its own pump.
TANKS = ddc.LinearSystem([[0.8, 0.1], [0.15, 0.7]], [[0.5, 0.1], [0.05, 0.4]])
LOG = TANKS.experiment(100, NOISE, seed=0)
sweep = pytest.mark.sweep


@functools.cache
def designed(objective, pattern=None):
    return RobustStabilizer(NOISE, objective, pattern=pattern).design(DATA)


def closed(plant, controller):
    unit = np.eye(plant.n_states)
    return Loop.of(Plant(plant.A, plant.B, unit, unit), controller)


def poles(plant, controller):
    return np.linalg.eigvals(closed(plant, controller).A)


def assert_sound(controller, data, tmp_path):
    """It verifies, and does so again after a file and a pickle."""
    controller.save(tmp_path / "law.json")
    loaded = ddc.Controller.load(tmp_path / "law.json")
    assert loaded == controller == pickle.loads(pickle.dumps(controller))
    assert loaded.certificate.verify(data)
    assert loaded.certificate.verify(data, exact=True)


@pytest.mark.parametrize(
    ("requirement", "center", "reference"),
    [pytest.param(Stability(0.6), 0, 32.7, marks=sweep), (PolesWithin(0.5, 0.25), 0.5, 31.5)],
)
def test_a_cost_with_a_pole_region_is_as_low_as_an_independent_descent(
    requirement, center, reference, tmp_path
):
    controller = designed(COST & requirement)
    cost, radius = controller.guarantees
    assert cost == controller.guarantee == pytest.approx(reference, rel=0.01)
    assert closed(REACTOR, controller).value(COST, []) <= cost
    assert np.abs(poles(REACTOR, controller) - center).max() <= radius
    assert np.abs(poles(REACTOR, controller)).max() <= controller.decay_rate <= center + 0.6
    assert_sound(controller, DATA, tmp_path)


def test_a_pattern_beats_zeroing_the_free_gain(tmp_path):
    stabilizer = RobustStabilizer(NOISE, COST, pattern=PATTERN)
    controller = stabilizer.design(DATA)
    zeroed = stabilizer.certify(DATA, designed(COST).gain * PATTERN)
    assert not controller.gain[~PATTERN].any()
    assert closed(REACTOR, controller).value(COST, []) <= controller.guarantee
    assert controller.guarantee == pytest.approx(49.4, rel=0.01)
    assert zeroed.guarantee == pytest.approx(126, rel=0.02)
    assert_sound(controller, DATA, tmp_path)


def test_a_cost_with_a_bound_on_a_norm(tmp_path):
    free = RobustStabilizer(NOISE, NORM).certify(DATA, designed(COST).gain).guarantee
    level = (free + designed(NORM).guarantee) / 2
    stabilizer = RobustStabilizer(NOISE, NORM.at_most(level) & COST)
    controller = stabilizer.design(DATA)
    norm, cost = controller.guarantees
    assert closed(REACTOR, controller).value(NORM, []) <= norm <= level
    assert designed(COST).guarantee < cost == controller.guarantee
    assert cost < RobustStabilizer(NOISE, COST).certify(DATA, designed(NORM).gain).guarantee
    assert stabilizer.certify(DATA, controller.gain).guarantee == pytest.approx(cost, rel=0.01)
    assert_sound(controller, DATA, tmp_path)


@sweep
def test_a_cost_within_limits(tmp_path):
    tight = ddc.WithinLimits(inputs=0.04, disturbance=0.01)
    free = RobustStabilizer(NOISE, COST).design(LOG)
    with pytest.raises(InfeasibleError, match=r"WithinLimits.* at most 1, but .* this gain"):
        RobustStabilizer(NOISE, COST & tight).certify(LOG, free.gain)
    controller = RobustStabilizer(NOISE, COST & tight).design(LOG)
    K = controller.gain
    peaks = worst_peaks(TANKS.A + TANKS.B @ K, K, 0.01 * np.eye(2), np.zeros(2))
    assert peaks.max() / 0.04 <= controller.guarantees[1] <= 1
    assert free.guarantee < controller.guarantee
    proved, assumed = " ".join(str(controller).split()).split("Assumed")
    assert "So no input saturates at those limits, from rest" in proved
    # The cost starts from unit states, from which the inputs would pass their limits.
    assert np.abs(K).max() > 0.04
    assert "No input saturates" in assumed
    assert_sound(controller, LOG, tmp_path)


@pytest.mark.parametrize(
    ("disc", "pattern"),
    [pytest.param(PolesWithin(0.7, 0.15), None, marks=sweep), (Stability(), np.eye(2))],
)
def test_tracking_with_a_disc_or_a_pattern(disc, pattern, tmp_path):
    controller = RobustStabilizer(NOISE, ddc.Tracking() & disc, pattern=pattern).design(LOG)
    assert closed(TANKS, controller).value(ddc.Tracking(), [0, 1]) <= controller.guarantee
    center = getattr(disc, "center", 0)
    assert np.abs(poles(TANKS, controller) - center).max() <= controller.guarantees[1]
    if pattern is not None:
        assert np.array_equal(controller.gain != 0, np.hstack([pattern, pattern]))
    assert_sound(controller, LOG, tmp_path)


@sweep
def test_no_signal_reaches_a_forbidden_input_through_a_memory_or_another_input():
    late = Plant(TANKS.A, TANKS.B, np.eye(2)).delayed(1)
    data = ddc.LinearSystem(late.A, late.B, late.C).experiment(300, seed=0, sensor_noise=0.001)
    stabilizer = RobustStabilizer(
        ddc.ConfidenceRegion(), ddc.Tracking(), memory=ddc.Memory(delay=1), pattern=[[1, 0], [1, 1]]
    )
    laws = [stabilizer.design(data).start([0, 0])]
    laws.append(pickle.loads(pickle.dumps(laws[0])))
    rng = np.random.default_rng(0)
    for _ in range(10):
        first = rng.standard_normal()
        one, other = (law([first, rng.standard_normal()], [0, rng.random()]) for law in laws)
        assert one[0] == other[0]
        assert one[1] != other[1]


@pytest.mark.parametrize("requirement", [Stability(0.9), NORM.at_most(100), COST.at_most(40)])
def test_a_requirement_that_is_met_anyway_costs_nothing(requirement):
    controller = designed(requirement & COST)
    assert controller.guarantee == controller.guarantees[1] == designed(COST).guarantee


@sweep
def test_the_least_effort_for_a_decay_rate():
    """The cost alone is zero. A pole at 0.2 takes K = -0.6, which costs 0.36 / (1 - 0.04)."""
    noise = ddc.InstantaneousBound(1e-6)
    data = ddc.plants.scalar().experiment(30, noise, seed=0)
    controller = RobustStabilizer(noise, LQR(0, 1) & Stability(0.2)).design(data)
    assert controller.guarantee == pytest.approx(0.375, rel=0.01)


def test_without_a_cost_the_first_part_gives_the_guarantee():
    controller = designed(PolesWithin(0.3, 0.5) & COST.at_most(60))
    assert controller.guarantee == controller.guarantees[0] <= 0.5
    assert controller.guarantees[1] <= 60
    assert designed(COST).guarantees == (designed(COST).guarantee,)


def test_limits_are_minimised_if_nothing_else_is():
    limits = ddc.WithinLimits(0.01, disturbance=0.01)
    scalar = ddc.plants.scalar().experiment(30, NOISE, seed=0)
    assert RobustStabilizer(NOISE, limits & Stability(0.9)).design(scalar).guarantee > 1
    with pytest.raises(InfeasibleError, match=r"WithinLimits.* at most 1, .* not final"):
        RobustStabilizer(NOISE, (COST & limits).at_most(100)).design(scalar)


def test_print_states_every_part():
    text = " ".join(str(designed(COST & PolesWithin(0.5, 0.25))).split())
    assert "the LQR cost is at most 31.5" in text
    assert "every pole is within 0.2" in text
    assert "Guarantee of part 2: the LQR cost" in str(designed(COST.at_most(40) & COST))
    assert "LQR & PolesWithin" in repr(designed(COST & PolesWithin(0.5, 0.25)))


def test_discs_that_do_not_meet_are_a_final_conflict():
    with pytest.raises(InfeasibleError, match=r"^PolesWithin.* and Stability.* That is final"):
        designed(COST & PolesWithin(0.8, 0.1) & Stability(0.5))


def test_a_part_that_fails_by_itself_is_named():
    with pytest.raises(InfeasibleError, match=r"^Stability\(decay_rate=0.01\) has no .* by itself"):
        designed(COST & Stability(0.01))


@sweep
def test_only_the_parts_that_conflict_are_named():
    """A rate of 0.2 needs a gain of at least 0.6, and that costs more than 0.3 in the input."""
    data = ddc.plants.scalar().experiment(30, ddc.InstantaneousBound(1e-6), seed=0)
    wanted = ddc.HInfinity(1, 0) & LQR(0, 1).at_most(0.2) & Stability(0.2)
    with pytest.raises(InfeasibleError, match=r"^LQR.*0.2\) and Stability.* conflict.* not final"):
        RobustStabilizer(ddc.InstantaneousBound(1e-6), wanted).design(data)


def test_a_pattern_that_leaves_an_unstable_state_alone_is_named():
    data = ddc.LinearSystem(np.diag([1.2, 0.5]), np.eye(2)).experiment(20, NOISE, seed=0)
    with pytest.raises(InfeasibleError, match=r"LQR.* and the pattern conflict.* not final"):
        RobustStabilizer(NOISE, COST, pattern=[[0, 1], [0, 1]]).design(data)


@sweep
@pytest.mark.parametrize("objective", [Stability(), ddc.FastestDecay()], ids=repr)
def test_a_pattern_is_reached_although_the_free_gain_is_deadbeat(objective):
    plant, noise = (
        ddc.LinearSystem([[0.3, 1.2], [-1.4, 1.3]], [[0], [-0.8]]),
        ddc.InstantaneousBound(1e-6),
    )
    data = plant.experiment(20, noise, seed=0, restart_every=2)
    controller = RobustStabilizer(noise, objective, pattern=[[True, False]]).design(data)
    assert np.abs(poles(plant, controller)).max() <= controller.guarantee < 1


def test_a_memorys_pole_must_lie_in_the_disc():
    stabilizer = RobustStabilizer(NOISE, PolesWithin(0.6, 0.3), memory=ddc.Memory(2))
    noisy = TANKS.experiment(100, NOISE, seed=1)
    with pytest.raises(InfeasibleError, match="memory's pole, 0, is not inside the disc"):
        stabilizer.design(noisy)


@sweep
def test_the_noise_margin_keeps_the_requirements():
    data = ddc.plants.scalar().experiment(30, NOISE, seed=0)
    wanted = COST & PolesWithin(0.3, 0.1)
    factor = RobustStabilizer(NOISE, wanted).noise_margin(data)
    assert 1 < factor < RobustStabilizer(NOISE, COST).noise_margin(data)
    RobustStabilizer(ddc.InstantaneousBound(0.99e-3 * factor), wanted).design(data)
    with pytest.raises(InfeasibleError):
        RobustStabilizer(ddc.InstantaneousBound(1.02e-3 * factor), wanted).design(data)


@sweep
@pytest.mark.parametrize("solver", [ddc.Solver(structured=False), ddc.Solver("qics")], ids=repr)
def test_other_solvers_descend_too(solver):
    data = ddc.plants.scalar().experiment(30, NOISE, seed=0)
    wanted = COST & Stability(0.2)
    own = RobustStabilizer(NOISE, wanted).design(data).guarantee
    other = RobustStabilizer(NOISE, wanted, solver=solver).design(data).guarantee
    assert other == pytest.approx(own, rel=0.01)


def test_a_file_is_of_version_4_only_if_it_needs_to_be(tmp_path):
    versions = []
    for objective in (COST, COST & PolesWithin(0.5, 0.25)):
        designed(objective).save(tmp_path / "law.json")
        versions.append(json.loads((tmp_path / "law.json").read_text())["version"])
    assert versions == [3, 4]


@sweep
def test_a_descent_that_runs_out_of_time_returns_its_best_gain_so_far(monkeypatch):
    rounds = designed(COST, tuple(map(tuple, PATTERN))).stats.rounds
    monkeypatch.setattr(Runner, "seconds", property(lambda runner: runner.rounds))
    solver = ddc.Solver(time_limit=rounds - 9.5)
    controller = RobustStabilizer(NOISE, COST, pattern=PATTERN, solver=solver).design(DATA)
    assert not controller.stats.optimal
    assert not controller.gain[~PATTERN].any()
    assert controller.certificate.verify(DATA)


def test_a_descent_past_the_size_limit_is_refused():
    stabilizer = RobustStabilizer(NOISE, COST, pattern=PATTERN, solver=ddc.Solver(max_lmi_size=7))
    with pytest.raises(DataError, match=r"size limit is 3.*max_lmi_size=8"):
        stabilizer.design(DATA)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PolesWithin(0.5, 0.6), "within the unit circle"),
        (lambda: PolesWithin(0.5, 0), "radius must be above 0"),
        (lambda: PolesWithin(0.5j, 0.1), "center has complex"),
        (lambda: COST & Stability(0.5) & NORM, r"both costs.*at_most"),
        (lambda: ddc.FastestDecay() & COST, "both costs"),
        (lambda: COST.at_most(0), "level must be above 0"),
        (lambda: COST.at_most(np.nan), "level has a NaN"),
        (lambda: RobustStabilizer(NOISE, pattern=[[0.5]]), "only True and False"),
        (lambda: RobustStabilizer(NOISE, pattern=PATTERN.T).design(DATA), r"\(2, 4\).*transposed"),
        (
            lambda: RobustStabilizer(NOISE, pattern=PATTERN).certify(DATA, np.ones((2, 4))),
            r"gain\[0, 0\] is 1, but the pattern",
        ),
        (lambda: RobustStabilizer(NOISE, pattern=PATTERN).to_picos(DATA), "no pattern"),
        (
            lambda: designed(ddc.Tracking(outputs=0) & ddc.Tracking(outputs=1).at_most(9)),
            "same outputs",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(DataError, match=message):
        call()


def test_an_objective_does_not_join_a_premise():
    with pytest.raises(TypeError):
        COST & NOISE
