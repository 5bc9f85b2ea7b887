import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import attrs
import pytest

import ddc
from ddc.benchmarks import FeasibilityBenchmark, SizeBenchmark, TimingBenchmark

REACTOR = ddc.plants.batch_reactor()


def study(plant, lengths, kind=FeasibilityBenchmark, epsilons=1e-4, **options):
    models = [ddc.EnergyBound.per_sample]
    return kind(plant, models, lengths=lengths, epsilons=epsilons, trials=2, **options)


def shares(result):
    return [row["share"] for row in result.summary()]


@pytest.mark.parametrize("restart_every", [None, 200])
def test_the_warning_names_the_spoilt_lengths_and_a_restart_that_cures_them(restart_every):
    spoilt = study(REACTOR, [50, 200, 400], restart_every=restart_every)
    with pytest.warns(ddc.DataWarning, match=r"length 200, 400\.") as caught:
        assert shares(spoilt.run()) == [1, 0, 0]
    (warning,) = caught
    assert warning.filename == __file__
    advised = int(re.search(r"restart_every=(\d+)", str(warning.message))[1])
    assert shares(attrs.evolve(spoilt, restart_every=advised).run()) == [1, 1, 1]


@pytest.mark.parametrize("kind", [SizeBenchmark, TimingBenchmark])
def test_every_kind_of_study_warns(kind):
    with pytest.warns(ddc.DataWarning, match="restart_every"):
        study(REACTOR, 200, kind).run()


def test_the_warning_reaches_the_caller_from_another_process():
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
        pytest.warns(ddc.DataWarning, match="restart_every"),
    ):
        study(REACTOR, 200).run(pool)


class Regulated(ddc.LinearSystem):
    def experiment(self, length, disturbance, *, seed, restart_every=None):
        data = ddc.LinearSystem(0, self.B).experiment(length, disturbance, seed=seed)
        return ddc.Dataset(data.states, data.inputs - self.A @ data.states, data.next_states)


@pytest.mark.parametrize(
    "harmless",
    [
        study(ddc.plants.third_order(), 10_000),
        study(REACTOR, 100),
        study(REACTOR, 50, epsilons=0),
        study(REACTOR, 1000, restart_every=20),
        study(ddc.LinearSystem([[1, 1], [0, 1]], [[0], [1]]), 5000),
        study(ddc.LinearSystem(0.5, 1e12), 100),
        study(Regulated(2, 1), 200),
    ],
    ids=["marginal", "short", "noiseless", "restarted", "integrators", "units", "closed loop"],
)
def test_there_is_no_warning_where_growth_does_no_harm(harmless):
    with warnings.catch_warnings(action="error", category=ddc.DataWarning):
        assert shares(harmless.run()) == [1]
