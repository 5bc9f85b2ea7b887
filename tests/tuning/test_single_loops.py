"""The logs that people have, judged on the true process."""

import re

import numpy as np
import pytest
import rigs
import single_loops
import tuning
import tuning_peer
from single_loops import lagging
from sweeps import swept
from truth import Loop, Plant

import ddc
from ddc import PID, Dataset, tune
from ddc._rigs.identification import output_error
from ddc._rigs.tuning import _prover
from ddc.stabilizer import controller_for

PROCESS = lagging([40, 6], 5.0)


def step_test(process=PROCESS, before=30, after=300, noise=0.01, seed=0):
    u = np.repeat([0.0, 1.0], [before, after])
    y = process.response(u) + noise * np.random.default_rng(seed).standard_normal(len(u))
    return Dataset.from_trajectory(20 + y, 50 + u, dt=2.0)


def assert_good(process, controller):
    loop = Loop.of(process.at_stride(controller.memory.stride), controller)
    assert loop.radius < 1
    assert loop.sensitivity_peak < tuning.GOOD_PEAK
    assert loop.value(controller.certificate.objective, [0]) <= controller.guarantee
    return loop


@pytest.mark.parametrize("seed", [0, 6, 12, 18, 44], ids=single_loops.TESTS)
@pytest.mark.sweep
def test_a_slice_of_the_everyday_logs(seed):
    rig = single_loops.everyday(seed)
    assert_good(rig.process, tune(rig.data, form=tuning.FORMS[seed % 3]))


@pytest.mark.parametrize("seed", range(9, 18), ids=single_loops.AWKWARD)
@pytest.mark.sweep
def test_a_slice_of_the_awkward_logs(seed):
    rig = single_loops.awkward(seed)
    outcome = tuning.on_process(rig.kind, rig.process, rig.data, "PI")
    assert outcome.peak <= tuning.GOOD_PEAK
    assert outcome.printed_peak == pytest.approx(outcome.peak, rel=0.25)
    assert not outcome.is_false


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.sweep
def test_the_advice_of_a_refusal_leads_to_a_sound_design(seed):
    outcome = tuning.relogged(seed + 6)
    assert outcome.peak <= tuning.GOOD_PEAK
    assert not outcome.is_false


def test_a_step_test_gives_a_pi_near_the_rule_of_skogestad():
    """For these lags his rule has a load error of ``ti / kp = 2 (5 + 6/2 + 1/2) = 17``."""
    assert assert_good(PROCESS, tune(step_test(), form="PI")).load_error() < 17


def test_a_log_that_begins_at_the_step_needs_the_earlier_input():
    data = step_test(before=0)
    with pytest.raises(ddc.InfeasibleError, match=r"constant.*after_rest"):
        tune(data)
    controller = tune(rested := data.after_rest(50), form="PI")
    assert_good(PROCESS, controller)
    assert controller.certificate.verify(rested, exact=True)


@pytest.mark.sweep
def test_a_square_wave_in_mid_run_is_refused_since_its_dead_time_has_aliases():
    process, u = lagging([20], 25.0), np.repeat([1.0, -1.0] * 25, 20)
    y = process.response(u) + 0.01 * np.random.default_rng(0).standard_normal(len(u))
    with pytest.raises(ddc.InfeasibleError, match=r"every 20 rows.*uneven"):
        tune(Dataset.from_trajectory(y[310:], u[310:]))
    from_rest = tune(Dataset.from_trajectory(y, u), form="PI")
    assert_good(process, from_rest)
    assert any("evenly spaced" in note for note in from_rest.notes)


def test_a_long_dead_time_takes_a_stride_through_gaps_files_and_the_running_law(tmp_path):
    process = lagging([500, 30], 600.0)
    data = step_test(process, before=300, after=3000, noise=0.03)
    data = data[np.random.default_rng(0).random(len(data)) > 0.01]
    controller = tune(data, form="PI")
    stride = controller.memory.stride
    assert (stride > 1, controller.dt) == (True, 2)
    assert controller.to_control().dt == controller.plant.dt == 2 * stride
    assert_good(process, controller)
    controller.save(tmp_path / "pi.json")
    loaded = ddc.Controller.load(tmp_path / "pi.json")
    assert (loaded, str(loaded)) == (controller, str(controller))
    assert loaded.certificate.verify(data)
    law, rig = loaded.start(0.0), single_loops.Simulator(process)
    for _ in range(9000):
        rig.advance(law(rig.output, 1.0)[0])
    assert rig.output == pytest.approx(1, abs=0.01)


def test_a_dead_time_that_a_memory_can_hold_takes_no_stride():
    data = step_test(lagging([40], 120.0), after=500)
    assert tune(data, form="PI").to_control().dt == data.dt


def test_the_printed_margins_are_those_of_the_plant_attribute():
    controller = tune(step_test(), form="PID")
    plant = controller.plant
    peak = Loop.of(Plant(plant.A, plant.B, plant.C), controller).sensitivity_peak
    assert float(re.search(r"peak\s+([\d.]+\d)", str(controller))[1]) == pytest.approx(
        peak, abs=0.01
    )
    assert plant.to_control().dcgain() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("pid", [PID(1.5, 80), PID(2, 60, 8), PID(1.0)], ids=repr)
def test_the_users_own_settings_are_certified(pid):
    controller = tune(data := step_test(), form=pid)
    assert controller.pid == pid
    assert controller.certificate.verify(data)
    assert Loop.of(PROCESS.at_stride(1), controller).radius < 1


@pytest.mark.parametrize(
    ("pid", "message"),
    [
        (PID(20, 80), "is unstable.*Lower the gain"),
        (PID(-1, 80), "sign"),
        (PID(8.5, 80), "peak of"),
    ],
)
def test_unsafe_settings_are_refused_with_the_cause(pid, message):
    with pytest.raises(ddc.InfeasibleError, match=message):
        tune(step_test(), form=pid)


def test_notes_say_when_a_loop_is_bolder_than_asked_or_far_slower_than_it_could_be():
    data = step_test()
    assert "not met" in " ".join(tune(data, form=PID(5, 60)).notes)
    assert "far slower" in " ".join(tune(data, form=PID(0.1, 80)).notes)
    assert "far slower" not in " ".join(tune(data, form="PI").notes)
    quick = step_test(lagging([100], 0.0), noise=0.05)
    assert re.search("far slower.*would allow a quicker", " ".join(tune(quick, form="PI").notes))


def test_a_cleaner_or_longer_log_is_no_worse():
    logs = [step_test(noise=0.03), step_test(noise=1e-3), step_test(noise=1e-6, after=3000)]
    errors = [assert_good(PROCESS, tune(data, form="PI")).load_error() for data in logs]
    assert max(errors) < 1.1 * tuning_peer.best_pi_on(PROCESS)


@pytest.mark.parametrize("noise", [0.03, 0.001])
@pytest.mark.sweep
def test_a_cleaner_log_of_several_loops_is_no_worse(noise):
    """Each of the four paths has two lags and a dead time of its own."""
    paths = [rigs.sampled([k], rigs.lags(a, b), 1.0, d) for k, a, b, d in PATHS]
    A = ddc._support.linalg.block_diagonal(*(path.A for path in paths))
    B = np.vstack([path.B * np.eye(2)[j % 2] for j, path in enumerate(paths)])
    C = np.hstack([path.C * np.eye(2)[j // 2, :, None] for j, path in enumerate(paths)])
    data = ddc.LinearSystem(A, B, C).experiment(700, seed=0, sensor_noise=noise, hold=10)
    controller = tune(data)
    loop = Loop.of(Plant(A, B, C), controller)
    assert loop.value(controller.certificate.objective, [0, 1]) <= controller.guarantee


PATHS = [(1, 8, 2, 1.5), (0.4, 12, 3, 4.2), (-0.3, 10, 1, 3.3), (1, 6, 2, 0.7)]


def test_twin_inputs_and_a_reading_of_1e20_are_not_taken_for_no_effect():
    data = step_test()
    with pytest.raises(ddc.InfeasibleError, match=r"u\[1\] always moves with u\[0\]"):
        tune(Dataset.from_trajectory(data.states, np.vstack([data.inputs, 2 * data.inputs])))
    for row in (0, 1):
        signals = np.vstack([data.states, data.inputs])
        signals[row, 200] = 1e20
        controller = tune(Dataset.from_trajectory(*signals), form="PI")
        assert 200 in controller.certificate.omitted
        assert_good(PROCESS, controller)


def break_down(*arguments, **options):
    raise np.linalg.LinAlgError("singular matrix")


def test_a_breakdown_in_one_family_leaves_the_other(monkeypatch):
    monkeypatch.setattr(output_error.Family, "search", break_down)
    plant = PROCESS.at_stride(1)
    data = ddc.LinearSystem(plant.A, plant.B, plant.C).experiment(
        900, seed=0, sensor_noise=0.01, hold=30
    )
    assert_good(PROCESS, tune(data, form="PI"))


@pytest.mark.parametrize("form", swept(["PI", "optimal"], quick=1))
def test_a_proof_that_breaks_down_is_no_refusal(monkeypatch, form):
    failures = iter([True])

    def fragile(*arguments):
        if next(failures, False):
            raise ddc.SolverError("rounding")
        return controller_for(*arguments)

    monkeypatch.setattr(_prover, "controller_for", fragile)
    assert_good(PROCESS, tune(step_test(), form=form))
    failures = iter(lambda: True, None)
    with pytest.raises(ddc.SolverError, match="says nothing about the log"):
        tune(step_test(), form=form)


def test_feedback_through_a_coarse_input_is_not_taken_for_a_late_logger():
    process, errors = lagging([20, 2], 0.5), 0.02 * np.random.default_rng(0).standard_normal(750)
    law = single_loops.pid_law(1.5, 20, 0, np.repeat([0, 1, 0, -1.0, 1], 150))
    y, u = single_loops.closed_loop(process, lambda t, y: round(8 * law(t, y)) / 8, errors, 0)
    assert_good(process, tune(Dataset.from_trajectory(y, u), form="PI"))


@pytest.mark.parametrize("seed", [300_464, 300_488])
@pytest.mark.sweep
def test_an_unstable_plant_is_not_taken_for_a_resonant_one(seed):
    rig = rigs.informative(seed)
    controller = tune(rig.data)
    fitted, true = (
        np.abs(np.linalg.eigvals(plant.A)).max() for plant in (controller.plant, rig.plant)
    )
    assert fitted == pytest.approx(true, abs=0.02)
    assert (
        Loop.of(rig.plant, controller).value(controller.certificate.objective, [0])
        < controller.guarantee
    )
