import subprocess
import sys

import numpy as np
import pytest

import ddc
from ddc import ConsistentSet, Dataset, EnergyBound, InstantaneousBound, plot

Figure = pytest.importorskip("matplotlib.figure").Figure

UNIT = InstantaneousBound(1.0)
EXAMPLE_1 = Dataset.from_trajectory([1, 1, 0, 0], [1, -1, 0])


class Windows(ddc.DisturbanceModel):
    def constraints(self, data):
        return [ddc.QuadraticConstraint(25.0, data[i : i + 50]) for i in range(0, len(data), 50)]


@pytest.fixture
def ax():
    return Figure().subplots()


def outline(data, disturbance, ax, **options):
    assert plot.consistent_set(ConsistentSet(data, disturbance), ax, **options) is ax
    return ax.patches[-1].get_xy()[:-1]


def area(vertices):
    a, b = (vertices - vertices[0]).T
    return abs(a @ np.roll(b, 1) - b @ np.roll(a, 1)) / 2


def test_example_1_has_the_papers_sets(ax):
    energy = EnergyBound.per_sample(1.0)
    assert area(outline(EXAMPLE_1[:2], energy, ax)) == pytest.approx(np.pi, rel=1e-3)
    assert area(outline(EXAMPLE_1, energy, ax)) == pytest.approx(1.5 * np.pi, rel=1e-3)
    assert area(outline(EXAMPLE_1, UNIT, ax)) == pytest.approx(2.0)


@pytest.mark.parametrize("limits", [None, [(-40, 50), (-1, 2)]])
def test_an_unbounded_strip_runs_through_the_view(ax, limits):
    vertices = outline(EXAMPLE_1[:1], EnergyBound(1.0), ax, limits=limits)
    assert [vertices.sum(axis=1).min(), vertices.sum(axis=1).max()] == pytest.approx(
        [0, 2], abs=1e-9
    )
    low, high = ax.get_xlim()
    assert -50 < low < 0.5 < high < 60
    assert not ((low <= vertices[:, 0]) & (vertices[:, 0] <= high)).any()
    assert limits is None or [ax.get_xlim(), ax.get_ylim()] == limits


@pytest.mark.parametrize("disturbance", [UNIT, EnergyBound.per_sample(1.0), Windows()])
def test_the_outline_is_the_boundary_of_the_set(ax, disturbance):
    data = ddc.plants.scalar().experiment(1000, UNIT, seed=0)
    plants, vertices = ConsistentSet(data, disturbance), outline(data, disturbance, ax)
    middle = vertices.mean(axis=0)
    for vertex in vertices[:: len(vertices) // 20 + 1]:
        assert plants.contains(*(middle + 0.998 * (vertex - middle)))
        assert not plants.contains(*(middle + 1.002 * (vertex - middle)))
    assert np.ptp(ax.get_xlim()) < 1.2 * np.ptp(vertices[:, 0])


def test_with_an_offset_the_set_is_projected(ax):
    optimize = pytest.importorskip("scipy.optimize")
    data = ddc.LinearSystem(0.5, 0.5, offset=30.0).experiment(200, UNIT, seed=0)
    vertices = outline(data, UNIT, ax)
    z, after = np.vstack([data.states, data.inputs, np.ones(200)]).T, data.next_states[0]
    for angle in np.arange(6):
        direction = np.array([np.cos(angle), np.sin(angle)])
        best = optimize.linprog(
            [*direction, 0], np.vstack([z, -z]), np.r_[1 + after, 1 - after], bounds=(None, None)
        )
        assert (vertices @ direction).min() == pytest.approx(best.fun, abs=1e-4)


def test_exact_data_leave_a_marked_point(ax):
    exact = InstantaneousBound(0.0)
    outline(ddc.plants.scalar().experiment(10, exact, seed=0), exact, ax)
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([[0.5, 0.5]]))


@pytest.mark.parametrize("offset", [False, True])
def test_exact_closed_loop_data_leave_a_line(ax, offset):
    states = 0.35 ** np.arange(9)
    data = Dataset.from_trajectory(states, -0.3 * states)
    a, b = outline(data.with_offset() if offset else data, EnergyBound(0.0), ax).T
    assert a - 0.3 * b == pytest.approx(0.35)
    assert len(a) < 50
    assert np.ptp(b) > 10


def test_sets_take_labels_and_colours(ax):
    ax.set_xlabel("pole")
    outline(EXAMPLE_1, UNIT, ax, label="square", color="red")
    assert ax.get_legend_handles_labels()[1] == ["square"]
    assert ax.patches[0].get_edgecolor() == (1, 0, 0, 1)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("pole", "B")


def test_an_ellipsoid_is_outlined_on_its_boundary(ax):
    shape = ddc.MatrixEllipsoid([[1.0], [2.0]], [[2.0, 0.5], [0.5, 1.0]], 4.0)
    points = plot.ellipsoid(shape, ax).lines[0].get_xydata()
    assert np.linalg.norm(np.linalg.solve(shape.P, points.T - shape.center), axis=0) == (
        pytest.approx(2)
    )
    assert area(points) == pytest.approx(shape.volume, rel=1e-3)


def test_poles_of_a_certified_gain_lie_within_its_decay_rate(ax):
    noise = InstantaneousBound(0.5)
    data = ddc.plants.third_order().experiment(100, noise, seed=0)
    controller = ddc.RobustStabilizer(noise, ddc.Stability(0.8)).design(data)
    plot.closed_loop_poles(ConsistentSet(data, noise), controller.gain, ax, count=50)
    poles = np.asarray(ax.collections[0].get_offsets())
    assert len(np.unique(poles, axis=0)) == 150
    assert np.hypot(*poles.T).max() < controller.decay_rate
    assert np.hypot(*ax.lines[0].get_data()) == pytest.approx(1)


@pytest.mark.parametrize("factor", [0.5, 2.0])
def test_residuals_cross_the_bound_when_no_plant_meets_it(ax, factor):
    data = ddc.plants.third_order().experiment(200, UNIT, seed=0)
    shape = InstantaneousBound.fit(data, inflate=2, shaped=True).epsilon / 2
    shares = plot.residuals(data, InstantaneousBound(factor * shape), ax).lines[0].get_ydata()
    assert len(shares) == 200
    assert shares.max() == pytest.approx(1 / factor, rel=1e-4)


def test_residuals_of_an_energy_bound_average_to_its_share(ax):
    data = ddc.plants.third_order().experiment(200, UNIT, seed=0)
    fit = ddc.LinearSystem.fit(data)
    left = data.next_states - fit.A @ data.states - fit.B @ data.inputs
    plot.residuals(data, EnergyBound(80.0), ax)
    share = np.linalg.norm(left, 2) ** 2 / 80
    assert ax.lines[0].get_ydata().mean() == pytest.approx(share)
    assert ax.collections[0].get_segments()[0][:, 1] == pytest.approx(share)


def test_residuals_use_a_consistent_plant_where_least_squares_is_none(ax):
    class Halves(ddc.DisturbanceModel):
        def constraints(self, data):
            return [ddc.QuadraticConstraint(0.01, data[:2]), ddc.QuadraticConstraint(9, data[2:])]

    plot.residuals(Dataset([1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 1]), Halves(), ax)
    assert max(bar[0, 1] for bar in ax.collections[0].get_segments()) <= 1 + 1e-9


def test_residuals_of_exact_data_meet_a_zero_bound(ax):
    data = ddc.plants.third_order().experiment(50, InstantaneousBound(0.0), seed=0)
    assert plot.residuals(data, InstantaneousBound(0.0), ax).lines[0].get_ydata().max() <= 1


def test_what_cannot_be_drawn_is_explained(ax):
    large = ConsistentSet(ddc.plants.third_order().experiment(20, UNIT, seed=0), UNIT)
    noisy = ddc.plants.scalar().experiment(20, UNIT, seed=0)
    with pytest.raises(ddc.DataError, match="one state and one input"):
        plot.consistent_set(large, ax)
    with pytest.raises(ddc.InconsistentDataError, match="no set to draw"):
        plot.consistent_set(ConsistentSet(noisy, InstantaneousBound(0.01)), ax)
    with pytest.raises(ddc.DataError, match="limits must"):
        plot.consistent_set(ConsistentSet(noisy, UNIT), ax, limits=[(1, 0), (0, 1)])
    with pytest.raises(ddc.DataError, match=r"shape \(2, 1\)"):
        plot.ellipsoid(ddc.MatrixEllipsoid(np.eye(2), np.eye(2), np.eye(2)), ax)
    with pytest.raises(ddc.DataError, match=r"gain must have shape \(2, 3\)"):
        plot.closed_loop_poles(large, np.zeros((3, 2)), ax)
    with pytest.raises(ddc.DataError, match="ax must be"):
        plot.residuals(noisy, UNIT, Figure())


def test_matplotlib_is_needed_only_to_draw(monkeypatch):
    check = "import sys, ddc.plot; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install"):
        plot.residuals(EXAMPLE_1, UNIT)
