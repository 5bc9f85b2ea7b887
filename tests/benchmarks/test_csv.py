import csv

import pytest

import ddc
from ddc.benchmarks import BenchmarkResult, SizeBenchmark

FORMULAS = ["=1+1", "+A1", "-1+1", "@SUM(A1)", "\t=1+1", "\r=1+1", "\n=1+1", " =1+1", "-10%"]


def measured(label):
    models = {label: ddc.EnergyBound.per_sample}
    return SizeBenchmark(ddc.plants.scalar(), models, lengths=20, epsilons=0.01, trials=1).run()


def saved(result, folder):
    result.to_csv(folder / "records.csv")
    with (folder / "records.csv").open(encoding="utf-8", newline="") as file:
        (row,) = csv.DictReader(file)
    return row


@pytest.mark.parametrize("text", FORMULAS)
def test_a_formula_is_saved_as_text_and_a_negative_number_as_a_number(text, tmp_path):
    result = measured(text)
    (record,) = result.to_records()
    row = saved(BenchmarkResult(result.benchmark, [record | {"message": text}]), tmp_path)
    assert row["model"] == row["message"] == f"'{text}"
    assert float(row["log10_size"]) == record["log10_size"] < 0


@pytest.mark.parametrize("label", ["a=b", "-0.5", "+1e3", "'quoted'", "a\r=1+1", "a,=1+1"])
def test_any_other_label_is_saved_as_it_is_in_one_cell(label, tmp_path):
    assert saved(measured(label), tmp_path)["model"] == label


def test_a_saved_label_still_belongs_to_its_study(tmp_path):
    result = measured("-10%")
    record = result.to_records()[0] | {"model": saved(result, tmp_path)["model"]}
    assert BenchmarkResult(result.benchmark, [record]) == result
