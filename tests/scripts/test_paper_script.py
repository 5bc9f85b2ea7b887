import contextlib
import io

import numpy as np
import pytest

import ddc
from ddc.benchmarks import BenchmarkResult, FeasibilityBenchmark

pytest.importorskip("matplotlib")

import paper
import paper_figures
import paper_studies


def run(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        paper.main(["--quick", "--workers", "1", *map(str, arguments)])
    return printed.getvalue()


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    return folder, run("--output", folder)


@pytest.mark.sweep
def test_the_quick_setting_draws_every_figure(quick):
    folder, printed = quick
    figures = sorted(folder.glob("*.png"))
    assert [path.stem for path in figures] == sorted(f"paper_{n}" for n in paper_figures.FIGURES)
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in figures)
    assert "T = 1: unbounded\nT = 2: size 1\nT = 3: size 1.5\n" in printed
    assert "solver_failure" not in printed


@pytest.mark.sweep
def test_one_figure_is_redrawn_from_its_records(quick, tmp_path):
    folder, printed = quick
    again = run("--only", "timing", "--redraw", "--records", folder, "--output", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["paper_timing.png"]
    assert again.partition("\nThe figures are in")[0] in printed


def test_redrawing_without_records_says_what_to_do(tmp_path):
    with pytest.raises(SystemExit, match="without --redraw"):
        run("--only", "energy_map", "--redraw", "--output", tmp_path)


def test_the_scalar_experiment_prolongs_example_1():
    data = paper_studies.Example1().experiment(2000, ddc.InstantaneousBound(1.0), seed=0)
    assert data.states[0, :4].tolist() == [1, 1, 0, 0]
    noise = data.next_states - (data.states + data.inputs) / 2
    assert [noise.min(), noise.max()] == pytest.approx([-1, 1], abs=0.02)
    assert [data.inputs.min(), data.inputs.max()] == pytest.approx([-2, 2], abs=0.02)


def test_noise_limits_interpolate_the_share_in_the_logarithm():
    study = FeasibilityBenchmark(
        ddc.plants.scalar(), {"m": ddc.InstantaneousBound}, lengths=5, epsilons=[1, 1e10], trials=1
    )
    common = {"model": "m", "length": 5, "trial": 0, "guarantee": None, "message": ""}
    records = [
        common | {"epsilon": 1, "outcome": "solved"},
        common | {"epsilon": 1e10, "outcome": "infeasible"},
    ]
    limits = paper_figures.noise_limits(BenchmarkResult(study, records), "m", 5)
    assert np.log10(limits) == pytest.approx([1, 5, 9])
