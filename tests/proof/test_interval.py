"""Floating point with error bounds, against rationals."""

import attrs
import numpy as np
import pytest

import ddc
from ddc._proof.check import Arithmetic, verify
from ddc._proof.exact import Rational
from ddc._proof.interval import Interval


def encloses(interval, exact):
    error = exact - Rational.of(interval.middle)
    radius = Rational.of(np.array(interval.radius))
    return all((side.numerators >= 0).all() for side in (radius - error, radius + error))


@pytest.mark.parametrize("seed", range(20))
def test_every_operation_encloses_the_exact_result(seed):
    rng = np.random.default_rng(seed)
    A, B, C = rng.standard_normal((3, 6, 6)) * 10 ** rng.uniform(-8, 8, (3, 6, 6))
    values, units = rng.random(9000), 10 ** rng.uniform(-8, 8, (6, 1))
    root = units * rng.standard_normal((6, 9))

    def results(kind):
        a, b, c, s = map(kind.of, (A, B, C, root))
        product = (a @ b - c) @ (a * c + b).T
        quotient = (s @ s.T).trace_of_quotient(kind.of(units * units.T * (A > 0)), np.inf)
        return product, product.sum(), kind.total(values), quotient, kind.diagonal(product, 2)

    assert all(map(encloses, results(Interval), results(Rational)))


@pytest.mark.parametrize("seed", range(20))
def test_a_verdict_on_definiteness_is_never_wrong_and_seldom_missing(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 12)
    axes = (
        np.linalg.qr(rng.standard_normal((size, size)))[0]
        * 10 ** rng.uniform(-20, 20, size)[:, None]
    )
    for least in (*np.geomspace(1e-18, 1e-8, 11), *-np.geomspace(1e-18, 1e-8, 11)):
        M = (axes * np.append(np.ones(size - 1), least)) @ axes.T
        M = np.triu(M) + np.triu(M, 1).T
        verdict = Interval.of(M).is_positive()
        assert verdict in (None, Rational.of(M).is_positive())
        assert verdict is not None or abs(least) < 1e-10


@pytest.mark.parametrize("entry", [1e-200, 1e200, np.inf, np.nan])
def test_numbers_outside_the_range_of_the_bounds_are_refused(entry):
    with pytest.raises(ArithmeticError):
        Interval.of(np.full((2, 2), entry)) @ Interval.of(np.eye(2))


@pytest.mark.parametrize(
    ("n", "model", "objective", "name"),
    [
        (3, ddc.InstantaneousBound, ddc.Stability(), "decay_rate"),
        (8, ddc.InstantaneousBound, ddc.Stability(), "decay_rate"),
        (8, ddc.InstantaneousBound, ddc.Stability(), "slack"),
        (7, ddc.EnergyBound.per_sample, ddc.FastestDecay(), "lyapunov"),
        (4, ddc.InstantaneousBound, ddc.LQR(1, 1), "guarantee"),
        (4, ddc.InstantaneousBound, ddc.H2(np.eye(4), 0), "lyapunov"),
        (6, ddc.EnergyBound.per_sample, ddc.HInfinity(np.eye(6), 0), "guarantee"),
        (6, ddc.EnergyBound.per_sample, ddc.Tracking(outputs=[0, 1]), "guarantee"),
        (6, ddc.EnergyBound.per_sample, ddc.Tracking(outputs=[0, 1]), "multipliers"),
    ],
)
def test_floating_point_accepts_nothing_that_rationals_reject(n, model, objective, name):
    """Bisect to the last bit for the boundary of what floating point accepts."""
    rng = np.random.default_rng(n)
    plant = ddc.LinearSystem(rng.standard_normal((n, n)) / n**0.5, rng.standard_normal((n, 3)))
    data = plant.experiment(150, ddc.InstantaneousBound(1e-3), seed=0, restart_every=10)
    good = ddc.RobustStabilizer(model(1e-3), objective).design(data).certificate

    def pushed(factor):
        return attrs.evolve(good, **{name: getattr(good, name) * factor})

    accepted, refused = 1.0, 2.0 if name == "slack" else 1e-3
    assert verify(good, data, Arithmetic.FLOATING)
    for _ in range(56):
        middle = (accepted + refused) / 2
        if verify(pushed(middle), data, Arithmetic.FLOATING):
            accepted = middle
        else:
            refused = middle
    assert verify(pushed(accepted), data, Arithmetic.EXACT)
    beyond = [pushed(refused + step * np.sign(refused - 1)) for step in (0, 1e-13, 1e-10, 1e-5)]
    verdicts = [verify(claim, data, Arithmetic.EXACT) for claim in beyond]
    assert verdicts == [claim.verify(data) for claim in beyond]
    assert not verdicts[-1]


def test_a_sum_keeps_what_rounding_takes_from_it():
    one, tiny = np.ones((1, 1)), np.full((1, 1), 1e-17)
    assert encloses(Interval.of(one) + Interval.of(tiny), Rational.of(one) + Rational.of(tiny))


def test_a_product_keeps_what_rounding_takes_from_it_and_the_radii_of_both_factors():
    third, unit = np.full((1, 1), 1 / 3), np.ones((1, 1))
    assert encloses(
        Interval.of(third) @ Interval.of(third), Rational.of(third) @ Rational.of(third)
    )
    wide, two = Interval(unit, unit), Rational.of(2 * unit)
    assert encloses(wide @ Interval.of(unit), two)
    assert encloses(Interval.of(unit) @ wide, two)


def test_no_verdict_rests_on_the_factor_that_floating_point_proposes(monkeypatch):
    monkeypatch.setattr(np.linalg, "cholesky", lambda matrix: 0.5 * np.eye(len(matrix)))
    assert not Interval.of(np.array([[1.0, 2], [2, 1]])).is_positive()


def test_an_interval_that_holds_an_indefinite_matrix_is_not_positive():
    assert not Interval(np.eye(2), np.array([[0, 1.5], [1.5, 0]])).is_positive()
    assert not Interval.of(np.eye(2)).is_positive_within(np.full((2, 2), 0.8), range(0))
    assert not Rational.of(np.eye(2)).is_positive_within(np.full((2, 2), 0.8), range(0))
