import os
import re
import runpy
import sys
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    def run_example(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run_example


def test_every_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in EXAMPLES.glob("*.py"))


def test_quickstart(run):
    assert run("quickstart").count("exact arithmetic: True") == 2


@pytest.mark.sweep
def test_tclab_heaters(run):
    pattern = r"Set points .*: (?:within 1 C after (\d+) s|out of reach); .* (\d+) and (\d+)%"
    first, unreachable, back = re.findall(pattern, run("tclab_heaters"))
    assert int(first[0]) < 300
    assert (unreachable[0], unreachable[2]) == ("", "100")
    assert int(back[0]) < 400


@pytest.mark.skipif("DDC_LOGS" not in os.environ, reason="DDC_LOGS is not set")
@pytest.mark.sweep
def test_heater_log(run):
    log = Path(os.environ["DDC_LOGS"]) / "tclab_apmonitor_mimo.txt"
    assert "exact arithmetic: True" in run("heater_log", log)


@pytest.mark.sweep
def test_distillation_column(run, tmp_path):
    printed = run("distillation_column", tmp_path / "column.png")
    luyben, alone, fed = map(float, re.findall(r"in the feed is ([\d.]+)", printed))
    assert fed < min(luyben, alone) / 2
    assert (tmp_path / "column.png").stat().st_size > 10_000


def test_batch_reactor_lqr(run, tmp_path):
    assert "Guaranteed cost" in run("batch_reactor_lqr", tmp_path / "loop.png")
    assert (tmp_path / "loop.png").stat().st_size > 10_000


def test_prior_and_limits(run, tmp_path):
    printed = run("prior_and_limits", tmp_path / "sets.png")
    assert printed.startswith("prior: no certificate\nthree samples: no certificate\nboth: every")
    assert "So no input saturates" in printed
    assert (tmp_path / "sets.png").stat().st_size > 10_000


@pytest.mark.sweep
def test_least_squares_study(run):
    printed = run("least_squares_study", "--trials", 10).splitlines()
    names = printed[0].split()[1:]
    rows = [dict(zip(names, line[13:].split(), strict=False)) for line in printed[1:]]
    ours, theirs = rows[:4], rows[4:]
    assert {row["unstable"] for row in ours} == {"0"}
    assert float(theirs[-1]["unstable"]) > 0
    assert float(ours[0]["refused"]) < float(ours[-1]["refused"])


@pytest.mark.sweep
def test_disc_and_box(run, tmp_path):
    free, in_disc, box, around = re.findall(
        r"[\d.]+$", run("disc_and_box", tmp_path / "a.png"), re.M
    )
    assert float(free) < float(in_disc)
    assert float(around) < float(box)
    assert (tmp_path / "a.png").stat().st_size > 10_000
