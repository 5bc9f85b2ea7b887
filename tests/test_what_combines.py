"""The table of docs/framework.rst, against the product."""

import itertools
import re
from pathlib import Path

import pytest

import ddc
from ddc import Memory
from ddc._search.specification import Specification
from ddc.objectives import OBJECTIVES as KINDS

RIG = ddc.LinearSystem(0.8, 0.4)
RUN = RIG.experiment(60, ddc.InstantaneousBound(1e-4), seed=0, hold=3)
LOADED = ddc.Dataset.from_trajectory(RUN.states, RUN.inputs, loads=RUN.inputs[:, ::-1])
MODELS = [
    ddc.InstantaneousBound(1),
    ddc.BoxBound(1),
    ddc.EnergyBound.per_sample(1),
    ddc.ConfidenceRegion(),
    ddc.OutputErrorRegion(),
    ddc.Prior(RIG.A, RIG.B, 0.1),
    ddc.MeasurementBound(1),
]
OBJECTIVES = [
    ddc.Stability(),
    ddc.FastestDecay(),
    ddc.PolesWithin(0.3, 0.6),
    ddc.LQR(1, 1),
    ddc.H2(1, 0),
    ddc.HInfinity(1, 0),
    ddc.Tracking(),
    ddc.WithinLimits(1, 1, disturbance=0.01),
]
MEMORIES = {
    "nothing": Memory(),
    "delay": Memory(delay=1),
    "order": Memory(2),
    "pole": Memory(2, pole=0.5),
    "drift": Memory(drift=True),
    "stride": Memory(stride=2),
    "further_delays": Memory(further_delays=[[1]]),
}


def is_accepted(model, objective, memory, data=RUN):
    """All that a design does before it searches."""
    try:
        Specification.of(data, model, objective, memory, ddc.Solver())
    except ddc.DataError:
        return False
    return True


def table():
    text = (Path(__file__).parents[1] / "docs/framework.rst").read_text("utf-8").replace("`", "")
    _, header, body, _ = re.split(r"^=+ [= ]+\n", text, flags=re.M)
    assert header.split()[2:] == list(MEMORIES)
    return {name: cells for name, *cells in map(str.split, body.splitlines())}


def test_the_table_lists_every_model_and_objective():
    public = [getattr(ddc, name) for name in ddc.__all__]
    models = {k for k in public if isinstance(k, type) and issubclass(k, ddc.DisturbanceModel)}
    assert {type(model) for model in MODELS} == models - {ddc.DisturbanceModel}
    assert {type(objective) for objective in OBJECTIVES} == set(KINDS)
    assert list(table()) == [type(each).__name__ for each in MODELS + OBJECTIVES]


@pytest.mark.parametrize("choice", MODELS + OBJECTIVES, ids=lambda each: type(each).__name__)
def test_each_row_is_true(choice):
    pair = (choice, ddc.Tracking()) if choice in MODELS else (MODELS[0], choice)
    found = ["yes" if is_accepted(*pair, memory) else "no" for memory in MEMORIES.values()]
    assert found == table()[type(choice).__name__]


def test_every_model_works_with_every_objective_and_with_loads():
    assert all(is_accepted(*pair, Memory()) for pair in itertools.product(MODELS, OBJECTIVES))
    assert all(is_accepted(model, OBJECTIVES[0], Memory(), LOADED) for model in MODELS)


def test_integral_action_allows_drift_for_all_but_limits():
    required = [each.at_most(0.9) & ddc.Tracking() for each in OBJECTIVES]
    found = [is_accepted(MODELS[0], each, MEMORIES["drift"]) for each in required]
    assert found == [not isinstance(each, ddc.WithinLimits) for each in OBJECTIVES]
