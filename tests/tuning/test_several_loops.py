"""Several inputs and outputs, with a dead time for each pair."""

import functools

import attrs
import coupled
import numpy as np
import pytest
import several_loops
from coupled import WOOD_BERRY, Coupled, path
from single_loops import Process

import ddc
from ddc import PID, tune
from ddc._analysis.state_space import StateSpace
from ddc._premise import path_region
from ddc._premise.path_region import Transfer
from ddc._rigs.identification.experiment import Experiment
from ddc._rigs.identification.path_trials import PathsTrial
from ddc._rigs.identification.paths import Paths
from ddc._rigs.tuning import _tune
from ddc._rigs.tuning._judge import Judge
from ddc._rigs.tuning._regions import region_groups

DATA = WOOD_BERRY.bumps(0.01, 0)
LUYBEN = [PID(0.375, 8.29), PID(-0.075, 23.6)]


@functools.cache
def column():
    return tune(DATA, form="PI")


def test_the_column_gets_a_pi_for_each_loop_with_one_proof(tmp_path):
    controller = column()
    found = coupled.figures(WOOD_BERRY, controller, [0, 1])
    assert (found.peak < 1.9, found.cost <= 1) == (True, True)
    assert (controller.pid, [pid.kp > 0 for pid in controller.pids]) == (None, [True, False])
    law = controller.to_control()(np.exp(0.1j))[:, :2]
    each = [-pid.kp * (1 + 1 / pid.ti / (1 - np.exp(-0.1j))) for pid in controller.pids]
    np.testing.assert_allclose(law, np.diag(each), atol=1e-12)
    delays = controller.memory.delay + np.array(controller.memory.further_delays)
    np.testing.assert_allclose(delays, [[1, 3], [7, 3]], atol=1)
    controller.save(tmp_path / "k.json")
    loaded = ddc.Controller.load(tmp_path / "k.json")
    assert loaded == controller
    assert loaded.certificate.verify(DATA, exact=True)


def test_it_prints_the_gain_matrix():
    rows = str(column()).split("other loops open:")[1].splitlines()[2:4]
    gains = [[float(cell) for cell in row.split()[1:]] for row in rows]
    np.testing.assert_allclose(gains, [[12.8, -18.9], [6.6, -19.4]], rtol=0.03)
    assert not column().notes


def test_the_proof_binds_the_settings_the_pairing_and_the_log():
    proof = column().certificate
    first, second = proof.pid
    crossed = attrs.evolve(proof.objective, outputs=(1, 0))
    for changes in (
        {"pid": (first, attrs.evolve(second, ti=2 * second.ti))},
        {"pid": (second, first)},
        {"pid": first},
        {"objective": crossed},
        {"ignored": (1,)},
        {"ignored": (2,)},
        {"memory": attrs.evolve(proof.memory, further_delays=[[0, 2], [5, 2]])},
    ):
        assert not attrs.evolve(proof, **changes).verify(DATA), changes
    other = coupled.VINANTE_LUYBEN.bumps(0.01, 0)
    assert not proof.verify(other)
    stabilizer = ddc.RobustStabilizer(proof.disturbance, proof.objective, memory=proof.memory)
    assert stabilizer.certify(DATA, column().pids).guarantee <= proof.guarantee
    with pytest.raises(ddc.DataError, match="does not suit this log"):
        stabilizer.certify(other, column().pids)


def test_the_region_holds_every_sum_of_paths_from_their_own_regions():
    """Their products are what a linearisation would miss."""
    proof = column().certificate
    data = proof.memory.regression(DATA)
    plants = ddc.ConsistentSet(data, proof.disturbance)
    rng = np.random.default_rng(0)
    ellipsoids = [
        [path_region._ellipsoid(simulation, 1 - 0.01 / 4) for simulation in row]
        for row in path_region.simulations(data, proof.disturbance.fit)
    ]

    def on_edge(centre, axes, stretch):
        x = rng.standard_normal(len(axes))
        x *= stretch / np.linalg.norm(x)
        return Transfer(centre.B + x @ [a.B for a in axes], centre.A + x @ [a.A for a in axes])

    def is_held(stretch):
        rows = [[on_edge(*each, stretch) for each in row] for row in ellipsoids]
        plant = path_region.plant_of(rows, proof.memory)
        plant = np.pad(plant, ((0, 0), (0, 2 + data.n_inputs - plant.shape[1])))
        return plants.contains(plant[:, :2], plant[:, 2:])

    assert all(is_held(1) for _ in range(50))
    assert not any(is_held(5) for _ in range(10))


@pytest.mark.parametrize("pole", [0, 0.6, 0.9])
def test_a_memory_with_further_delays_holds_a_sum_of_paths(pole):
    memory = ddc.Memory(3, pole=pole, delay=2, further_delays=[[0, 5], [3, 5]])
    rows = [
        [Transfer.of([0.1], [0.2, -0.05]), Transfer.of([0.3], [-0.3])],
        [Transfer.of([0.02, 0.3], [0.01]), Transfer.of([0.05], [0.1])],
    ]
    angles = np.array([0.01, 0.3, 2.0])
    delta = 1 - np.exp(-1j * angles)
    expected = [
        [np.polyval(f.B[::-1], delta) / np.polyval(f.A[::-1], delta) for f in row] for row in rows
    ] * np.exp(-1j * np.multiply.outer([[3, 8], [6, 8]], angles))
    found = StateSpace.of_plant(memory, path_region.plant_of(rows, memory), 2).at(angles)
    np.testing.assert_allclose(found, np.moveaxis(expected, 2, 0), atol=1e-9)


def test_the_regression_of_such_a_memory_fits_its_plant():
    data = WOOD_BERRY.steps(0, 0).with_offset()
    memory = ddc.Memory(2, delay=1, further_delays=[[0, 2], [6, 2]])
    names = memory.regression(data).input_names
    assert names[:3] == ("u[0](t-1)", "u[0](t-7)", "u[1](t-3)")
    assert ddc.diagnose(memory.regression(data)).smallest_epsilon < 1e-18


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"form": LUYBEN[0]}, "one PID for each loop"),
        ({"form": [*LUYBEN, LUYBEN[0]]}, "one PID for each loop"),
        ({"form": [LUYBEN[0], "PI"]}, "Each loop's setting"),
        ({"form": [LUYBEN[0], PID(1)]}, "needs integral action"),
        ({"form": "PI", "track": 0}, "2 inputs for 1 output"),
        ({"form": []}, "form must be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ddc.DataError, match=message):
        tune(DATA, **options)


@pytest.mark.sweep
def test_the_users_own_settings_are_judged():
    controller = tune(DATA, form=LUYBEN)
    assert list(controller.pids) == LUYBEN
    assert coupled.figures(WOOD_BERRY, controller, [0, 1]).cost <= 1
    with pytest.raises(ddc.InfeasibleError, match="Its sign seems wrong"):
        tune(DATA, form=[LUYBEN[0], PID(0.075, 23.6)])
    with pytest.raises(ddc.InfeasibleError, match="contradicts the sign"):
        tune(DATA, form="PI", sign=[0, 1])


@pytest.mark.sweep
def test_a_poor_pairing_is_named_and_the_advice_works():
    with pytest.raises(ddc.InfeasibleError, match=r"pairing is poor.*track=\['x\[0\]', 'x\[1\]'\]"):
        tune(DATA, form="PI", track=[1, 0])
    gains = [[0.5, 1.0], [-1.0, 0.6]]
    plant = Coupled([[path(k, 15, 2) for k in row] for row in gains])
    data = plant.bumps(0.01, 0)
    assert "track=['x[1]', 'x[0]']" in tune(data, form="PI").notes[0]
    crossed = tune(data, form="PID", track=[1, 0])
    assert not any("pairing" in note for note in crossed.notes)
    found = coupled.figures(plant, crossed, [1, 0])
    assert (found.peak < 2.2, found.cost <= 1) == (True, True)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("case", "form", "apart"),
    [("Vinante and Luyben", "PI", 0), (0, "PI", 0), (1, "PI", 40), (2, "optimal", 40)],
)
def test_a_slice_of_the_bump_tests(case, form, apart):
    outcome = several_loops.bumped(case, form, apart)
    assert outcome.is_good
    assert outcome.figures.cost <= 1


@pytest.mark.sweep
def test_a_log_without_noise_gives_a_design():
    plant = coupled.random_plant(2, 3)
    found = coupled.figures(plant, tune(plant.steps(0, 2), form="PI"), [0, 1, 2])
    assert (found.peak < 2.2, found.cost <= 1) == (True, True)


@pytest.mark.sweep
def test_loops_that_do_not_interact():
    plant = Coupled([[path(1, 20, 2), path(1e-9, 5, 0)], [path(1e-9, 5, 0), path(-2, 10, 6)]])
    controller = tune(plant.bumps(0.01, 0), form="PI")
    assert coupled.figures(plant, controller, [0, 1]).peak < 1.9
    assert "u[1] to x[0], u[0] to x[1]" in controller.notes[0]


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(2))
def test_a_level_and_a_temperature(seed):
    """Both inputs fill the tank, so its level has two integrators."""
    filling = Process(np.array([0.02]), np.array([1.0, 0.0]), 1, 100)
    plant = Coupled([[filling, filling], [path(-1, 20, 4), path(1.5, 20, 4)]])
    controller = tune(plant.steps(0.003, seed, count=24), form="PI")
    assert not any("pairing" in note for note in controller.notes)
    law, rig = controller.start(0), plant.at_stride(1)
    x = np.zeros(len(rig.A))
    for _ in range(1500):
        x = rig.A @ x + rig.B @ law(rig.C @ x, [1, -1])
    np.testing.assert_allclose(rig.C @ x, [1, -1], atol=0.01)


def test_no_region_is_made_for_a_simpler_fit_with_an_endless_delay():
    verdict = Paths.of(Experiment.of(DATA)).verdict()
    (first, second), other = verdict.stand_ins[0].rows
    endless = PathsTrial(((first, attrs.evolve(second, delay=5000)), other))
    verdict = attrs.evolve(verdict, stand_ins=[endless, verdict.stand_ins[0]])
    (regions,) = region_groups(verdict, Judge.of(verdict, (0, 1)), 0.99, is_excerpt=False)
    assert [region.fit.memory for region in regions] == [verdict.best.memory]


@pytest.mark.sweep
def test_advice_covers_every_input_with_a_hold_in_rows():
    plant = Coupled([[path(k, 15, 2) for k in row] for row in [(1, 2), (0.5, 1)]])
    with pytest.raises(ddc.InfeasibleError, match=r"each of u\[0\] and u\[1\].*about \d+ rows"):
        tune(plant.bumps(0.01, 0))


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(3))
def test_an_untracked_sensor_does_no_harm(seed):
    found = several_loops.spare_sensor(seed).figures
    assert (found.load_error <= 1.2, found.cost <= 1) == (True, True)


@pytest.mark.parametrize(
    ("with_both", "with_one", "raised"),
    [
        (ddc.InfeasibleError, ddc.InfeasibleError, ddc.InfeasibleError),
        (ddc.InfeasibleError, ddc.SolverError, ddc.SolverError),
        (ddc.SolverError, ddc.InfeasibleError, ddc.SolverError),
        (ddc.SolverError, ddc.SolverError, ddc.SolverError),
    ],
)
def test_a_spare_sensor_turns_no_failure_into_a_refusal(monkeypatch, with_both, with_one, raised):
    def failing(data, *_):
        raise (with_both if data.n_states == 2 else with_one)("no design")

    monkeypatch.setattr(_tune, "outcome_of", failing)
    with pytest.raises(raised, match="no design"):
        tune(coupled.with_spare_sensor(0)[1], track=[0])
