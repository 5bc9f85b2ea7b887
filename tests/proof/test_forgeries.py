"""For every condition of the verifier, a certificate that breaks that condition alone."""

import ast
import functools

import attrs
import numpy as np
import pytest
from attrs import evolve
from mutations import CONDITION_FILES, ROOT

import ddc
from ddc import EnergyBound, InstantaneousBound, RobustStabilizer
from ddc._proof import goals
from ddc._proof.check import Arithmetic, failures

NOISE = InstantaneousBound(0.1)
DATA = ddc.plants.third_order().experiment(80, NOISE, seed=0)
SCALAR = ddc.LinearSystem(0.5, 1.0).experiment(80, InstantaneousBound(1e-4), seed=0)
C, D, E = np.eye(3), np.full((3, 2), 0.1), np.array([[1.0], [0.5], [0.0]])


@functools.cache
def honest(objective=ddc.Stability(), model=NOISE):
    return RobustStabilizer(model, objective).design(DATA).certificate


def lenient(certificate):
    """With room in the decay rate, so that small changes leave its inequality true."""
    rate = (1 + certificate.decay_rate) / 2
    return evolve(certificate, decay_rate=rate, guarantee=rate)


def scaled(certificate, factor):
    """The same proof of stability; what it proves of a cost changes."""
    names = ("lyapunov", "multipliers", "slack")
    return evolve(certificate, **{name: factor * getattr(certificate, name) for name in names})


def boasting(certificate):
    return evolve(certificate, guarantee=0.99 * certificate.guarantee)


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


def asymmetric(certificate, name):
    matrix = getattr(certificate, name)
    return evolve(certificate, **{name: changed(matrix, (0, 1), np.nextafter(matrix[0, 1], 9))})


def by_hand(a, energy, P, tau, bound_scale=1.0, bound_floor=(0,)):
    """The plants within ``√energy`` of ``x⁺ = a x``, under no feedback."""
    data = ddc.Dataset([1, 0], [0, 1], [a, 0])
    return data, ddc.Certificate(
        gain=[[0]], lyapunov=[[P]], multipliers=[tau], slack=[[0]], decay_rate=1.0,
        guarantee=1.0, objective=ddc.Stability(), disturbance=EnergyBound(energy),
        witness=[[a, 0]], bound_scale=bound_scale, bound_floor=bound_floor,
    )  # fmt: skip


def tracking(weight=1.0):
    objective = ddc.Tracking(weight, weight)
    return RobustStabilizer(ddc.ConfidenceRegion(), objective).design(SCALAR).certificate


def swallowing_witness():
    """No plant near this one explains x⁺ = 2x + u, but in floating point its entries swallow x."""
    u = np.array([1.0, -2, 3, 1, -1])
    x = np.array([2.0, 1, -1, 3, 1])
    data = ddc.Dataset(x, [u, u], 2 * x + u)
    return data, ddc.Certificate(
        gain=[[0], [0]], lyapunov=[[1e-6]], multipliers=[1.0], slack=[[0]], decay_rate=1.0,
        guarantee=1.0, objective=ddc.Stability(), disturbance=EnergyBound(1e-9),
        witness=[[0, 2.0**200, -(2.0**200)]], bound_scale=1.0, bound_floor=[0],
    )  # fmt: skip


def barely_missing_witness(model):
    """Its residual exceeds the bound in the last bit."""
    data = ddc.Dataset([1, 0], [0, 1], [0.5, 0])
    proof = by_hand(0.5, 1 / 64, 1.0, 4.0)[1]
    multipliers = [4.0] * len(model.constraints(data))
    proof = evolve(proof, disturbance=model, multipliers=multipliers, witness=[[0.625, 0]])
    assert proof.verify(data)
    return data, evolve(proof, witness=[[np.nextafter(0.625, 1), 0]])


def renamed(**names):
    return evolve(DATA, **names), honest()


def faster_than_its_filters():
    """Its inequalities hold at a rate that the real loop, with its observer, cannot reach."""
    data = ddc.LinearSystem([[0.9, 1], [0, 0.7]], [[0], [1]], C=[[1, 0]]).experiment(80, seed=0)
    memory = ddc.Memory(2, pole=0.6)
    stabilizer = RobustStabilizer(ddc.ConfidenceRegion(), ddc.FastestDecay(), memory=memory)
    certificate = stabilizer.design(data).certificate
    assert 0.6 < certificate.decay_rate < 0.602
    return data, evolve(certificate, decay_rate=0.5999)


def pid():
    return RobustStabilizer(ddc.ConfidenceRegion()).certify(SCALAR, ddc.PID(0.2, 3)).certificate


def widened_until_a_plant_fits(**widening):
    """No plant meets the stated bound, which the widening hides."""
    return evolve(
        honest(model=PAPER), disturbance=InstantaneousBound(1e-3, tighten=False), **widening
    )


def only_the_first_part():
    """Its witness meets the bound but not the prior, whose multiplier is zero."""
    proof, plant = honest(), ddc.plants.third_order()
    both = evolve(
        proof,
        disturbance=NOISE & ddc.Prior(plant.A, plant.B, 1.0),
        multipliers=np.append(proof.multipliers, 0),
        slack=[proof.slack, 0 * proof.slack],
        bound_scale=[proof.bound_scale, 1],
        bound_floor=[proof.bound_floor] * 2,
    )
    assert both.verify(DATA, exact=True)
    return evolve(both, disturbance=NOISE & ddc.Prior(plant.A + 1, plant.B, 1.0))


def slack_on_the_other_part():
    """The samples of one part must not pay for the slack of another."""
    proof = lenient(honest())
    return evolve(
        proof,
        disturbance=NOISE & NOISE,
        multipliers=np.append(proof.multipliers, 0 * proof.multipliers),
        slack=[0 * proof.slack, proof.slack],
        bound_scale=[proof.bound_scale] * 2,
        bound_floor=[proof.bound_floor] * 2,
    )


class WithErrors(ddc.DisturbanceModel):
    def __init__(self, energy, errors):
        self.energy, self.errors = energy, errors

    def constraints(self, data):
        return [ddc.QuadraticConstraint(self.energy, data, errors=np.diag([self.errors, 0]))]


def with_errors(errors, **changes):
    """The plants with ``(a - 0.5)² + b² ≤ 0.125 + errors a²``. From 0.125 on, that has a = 1."""
    data, proof = by_hand(0.5, 0.125, 1.0, 8 / 3)
    return data, evolve(proof, disturbance=WithErrors(0.125, errors), **changes)


def by_riccati(objective):
    stabilizer = RobustStabilizer(NOISE, objective, solver=ddc.Solver(max_lmi_size=1))
    certificate = stabilizer.design(DATA).certificate
    assert certificate.by_cost_to_go
    return certificate


def within_limits(P=4.001, start=0.0, guarantee=0.5, **changes):
    """In x⁺ = 0.5 x + d, |d| ≤ 1 reaches 2, which is half of the limit."""
    data, proof = by_hand(0.5, 1e-18, P, 1e8)
    objective = ddc.WithinLimits(4.001, disturbance=1, start=start)
    fields = {"objective": objective, "decay_rate": 0.5**0.5, "guarantee": guarantee}
    return data, evolve(proof, **fields | changes)


def in_disc(pole=0.3):
    """The filter's pole lies further from the centre than the others need to."""
    data = ddc.LinearSystem([[0.5, 1], [0, 0.6]], [[0], [1]], C=[[1, 0]]).experiment(80, seed=0)
    memory = ddc.Memory(2, pole=pole)
    stabilizer = RobustStabilizer(ddc.ConfidenceRegion(), ddc.PolesWithin(0.55, 0.3), memory=memory)
    return data, stabilizer.design(data).certificate


def without_its_filters():
    """Its inequality holds for a smaller disc than the real loop's observer lies in."""
    data, certificate = in_disc()
    assert 0.25 < certificate.guarantee < 0.251
    return data, evolve(certificate, guarantee=0.2499)


def with_other(certificate, **changes):
    (other,) = certificate.others
    return evolve(certificate, others=(evolve(other, **changes),))


@functools.cache
def boxed():
    return RobustStabilizer(BOX, ddc.FastestDecay()).design(IN_BOX).certificate


def on_the_wrong_row():
    """Only the first state is near the unit circle, and only its tight bound keeps it inside."""
    data = ddc.Dataset(np.eye(2, 3), [0, 0, 1], np.diag([0.98, 0.5]) @ np.eye(2, 3))
    loose = EnergyBound(0.01)
    tight = [ddc.Prior.from_intervals(*intervals) for intervals in _around_row()]
    proof = RobustStabilizer(loose & tight[0]).certify(data, [[0, 0]]).certificate
    return data, evolve(proof, disturbance=loose & tight[1])


def _around_row():
    plant = np.array([[0.98, 0, 0], [0, 0.5, 0]])
    for widths in ([[1e-3], [np.inf]], [[np.inf], [1e-3]]):
        yield plant - widths, plant + widths


DISC = ddc.PolesWithin(0.2, 0.5)
BOTH = ddc.LQR(1, 1) & DISC
BOX = ddc.BoxBound([0.3, 0.3, 0.1])
IN_BOX = ddc.plants.third_order().experiment(80, BOX, seed=0)
PAPER = InstantaneousBound(0.1, tighten=False)
WEIGHTS = (0.01, 1.0, 100.0)
COSTS = (*(ddc.LQR(weight, weight) for weight in WEIGHTS), ddc.H2(C, D, E), ddc.H2(C, D, E / 9))
ON_AN_INPUT = ddc.WithinLimits([9, 9, np.inf], [0.01, np.inf], disturbance=0.1, start=[1, 2, 3])
FORGERIES = {
    "shapes": [
        lambda: evolve(honest(), guarantee=np.inf),
        lambda: evolve(honest(), bound_floor=[0.0]),
        lambda: evolve(honest(), omitted=(80,)),
        lambda: evolve(only_the_first_part(), bound_scale=honest().bound_scale),
        lambda: evolve(honest(BOTH), others=()),
        lambda: evolve(honest(ddc.LQR(1, 1)), objective=BOTH),
        lambda: with_other(honest(BOTH), lyapunov=np.eye(2)),
    ],
    "rate asked for": [lambda: evolve(honest(), objective=ddc.Stability(0.01))],
    "rate of the filters": [
        faster_than_its_filters,
        lambda: evolve(honest(), decay_rate=-honest().decay_rate),
    ],
    "guarantee": [
        lambda: boasting(honest()),
        lambda: evolve(proof := honest(ddc.H2(C, D, E)), guarantee=-proof.guarantee),
    ],
    "level": [
        lambda: evolve(
            proof := honest(ddc.LQR(1, 1)), objective=ddc.LQR(1, 1).at_most(0.999 * proof.guarantee)
        ),
        lambda: with_other(honest(DISC & ddc.LQR(1, 1).at_most(9)), guarantee=9.001),
    ],
    "rate of the disc": [
        lambda: evolve(
            proof := honest(DISC), decay_rate=np.nextafter(0.2 + proof.guarantee, 0) - 1e-16
        )
    ],
    "filters in the disc": [without_its_filters],
    "disc": [
        lambda: boasting(honest(DISC)),
        lambda: evolve(honest(DISC), objective=ddc.PolesWithin(-0.2, 0.5)),
        lambda: with_other(honest(BOTH), guarantee=0.99 * honest(BOTH).others[0].guarantee),
    ],
    "multipliers": [
        lambda: evolve(
            proof := lenient(honest(model=PAPER)),
            multipliers=changed(proof.multipliers, proof.multipliers.argmin(), -1e-30),
        )
    ],
    "symmetric P": [lambda: asymmetric(lenient(honest()), "lyapunov")],
    "symmetric R": [lambda: asymmetric(lenient(honest()), "slack")],
    "tightening allowed": [lambda: evolve(honest(), disturbance=PAPER)],
    "PID": [lambda: (SCALAR, evolve(pid(), pid=ddc.PID(2.0, 3)))],
    "period": [
        lambda: (evolve(SCALAR, dt=100), pid()),
        lambda: (evolve(DATA, dt=2), evolve(honest(), dt=60)),
    ],
    "order of the signals": [
        lambda: renamed(state_names=["x[1]", "x[0]", "x[2]"]),
        lambda: renamed(input_names=["u[1]", "valve"]),
    ],
    "least scale": [lambda: evolve(honest(), bound_scale=1 - 1e-12)],
    "least floor": [lambda: evolve(honest(), bound_floor=[-1e-20, 0, 0])],
    "modest scale": [
        lambda: widened_until_a_plant_fits(bound_scale=100 * honest(model=PAPER).bound_scale),
        lambda: evolve(lenient(honest(model=PAPER)), bound_scale=1.001),
    ],
    "modest floor": [
        lambda: widened_until_a_plant_fits(bound_floor=[0.099] * 3),
        lambda: evolve(lenient(honest(model=PAPER)), bound_floor=[1e-6, 0, 0]),
    ],
    "witness": [
        lambda: evolve(honest(), witness=0 * honest().witness),
        widened_until_a_plant_fits,
        only_the_first_part,
        lambda: with_errors(0.1, witness=[[0.99, 0]]),
        lambda: (
            IN_BOX,
            evolve(boxed(), witness=boxed().witness + np.outer([0, 0, 0.02], np.eye(5)[0])),
        ),
        lambda: barely_missing_witness(EnergyBound(1 / 64)),
        lambda: barely_missing_witness(InstantaneousBound(1 / 64)),
    ],
    # A negative P makes the inequality hold for a plant with a pole at 2.
    "P": [lambda: by_hand(2.0, 1e-4, -1.0, 100.0)],
    "slack": [lambda: evolve(honest(), slack=1.01 * honest().slack), slack_on_the_other_part],
    "decay": [
        lambda: evolve(honest(), decay_rate=0.9 * honest().decay_rate),
        # The set holds x⁺ = x, and the inequality is met with equality.
        lambda: by_hand(0.5, 0.25, 1.0, 2.0),
        # So it is once the bound is widened, as the certificate says that it may be.
        lambda: by_hand(0.5, 0.25 - 1e-11, 1.0, 2.0, bound_scale=1 + 1e-6),
        lambda: by_hand(0.5, 0.25 - 1e-11, 1.0, 2.0, bound_floor=[1e-10]),
        lambda: with_errors(0.125),
        on_the_wrong_row,
        # Each row's own limit counts.
        *(
            lambda j=j: (
                IN_BOX,
                evolve(boxed(), disturbance=ddc.BoxBound(BOX.limits * (1 + 0.02 * np.eye(3)[j]))),
            )
            for j in range(3)
        ),
        lambda: with_errors(0.125 - 2e-6, bound_scale=1 + 1e-5),
    ],
    "Gramian": [
        lambda: boasting(scaled(honest(ddc.LQR(1, 1)), 0.98)),
        lambda: boasting(scaled(honest(ddc.H2(C, D, E)), 0.97)),
    ],
    "impulse cost": [lambda: boasting(honest(ddc.LQR(1, 1)))],
    "H2 norm": [lambda: boasting(honest(ddc.H2(C, D, E)))],
    "bounded real": [
        lambda: boasting(honest(ddc.HInfinity(C, D, E))),
        lambda: scaled(honest(ddc.HInfinity(C, D, E)), 1e-3),
    ],
    # A weight left out of either would favour the forger on one side of 1.
    "cost to go": [
        lambda weight=weight: (SCALAR, boasting(scaled(tracking(weight), 1.02)))
        for weight in WEIGHTS
    ]
    + [lambda cost=cost: boasting(scaled(by_riccati(cost), 1.03)) for cost in COSTS],
    "initial cost": [lambda cost=cost: boasting(by_riccati(cost)) for cost in COSTS],
    "invariance": [
        lambda: within_limits(P=3.999),
        # A slower rate makes the disturbance count for more.
        lambda: within_limits(decay_rate=0.75),
    ],
    "start": [lambda: within_limits(start=-2.001)],
    "limits": [lambda: within_limits(guarantee=0.4999), lambda: boasting(honest(ON_AN_INPUT))],
    "step cost": [lambda weight=weight: (SCALAR, boasting(tracking(weight))) for weight in WEIGHTS],
}


@pytest.mark.parametrize(
    ("name", "forge"), [(name, forge) for name, forges in FORGERIES.items() for forge in forges]
)
def test_a_certificate_that_breaks_one_condition_is_rejected(name, forge):
    forged = forge()
    data, forged = forged if isinstance(forged, tuple) else (DATA, forged)
    assert not forged.verify(data)
    assert not forged.verify(data, exact=True)
    assert list(failures(forged, data, Arithmetic.EXACT)) == [name]
    assert list(failures(forged, data, Arithmetic.FLOATING))


@pytest.mark.parametrize(
    "objective",
    [ddc.LQR(1, 1), ddc.H2(C, D, E), ddc.HInfinity(C, D, E), ON_AN_INPUT, ddc.Tracking()],
    ids=lambda objective: type(objective).__name__,
)
def test_every_objective_proves_its_decay_rate(objective):
    data, proof = (SCALAR, tracking()) if objective == ddc.Tracking() else (DATA, honest(objective))
    assert "decay" in failures(evolve(proof, decay_rate=1e-3), data, Arithmetic.MIXED)


def test_every_condition_has_a_forgery():
    names = set()
    sources = ((ROOT / "ddc" / path).read_text("utf-8") for path in CONDITION_FILES)
    for node in ast.walk(ast.parse("\n".join(sources))):
        if isinstance(node, ast.Yield) and isinstance(node.value, ast.Tuple):
            names.add(node.value.elts[0].value)
        if isinstance(node, ast.Call) and isinstance(next(iter(node.args), None), ast.Constant):
            called = getattr(node.func, "id", getattr(node.func, "attr", ""))
            if called in ("Condition", "for_all_plants", "at_most"):
                names.add(node.args[0].value)
    assert names == set(FORGERIES) - {"shapes"}


def test_the_certificates_behind_the_forgeries_are_honest():
    assert lenient(honest()).verify(DATA, exact=True)
    assert tracking().verify(SCALAR, exact=True)
    for data, certificate in [
        by_hand(0.5, 0.25 - 1e-11, 1.0, 2.0),
        with_errors(0.125 - 1e-6),
        with_errors(0.1, witness=[[0.95, 0]]),
        within_limits(start=-2.0),
    ]:
        assert certificate.verify(data)
        assert certificate.verify(data, exact=True)


@pytest.mark.parametrize("change", [{"order": 3}, {"pole": 0.5}, {"delay": 1}, {"drift": True}])
def test_a_certificate_is_for_its_own_memory_only(change):
    rig = ddc.LinearSystem([[0.9, 1], [0, 0.7]], [[0], [1]], C=[[1, 0]])
    data, memory = rig.experiment(200, seed=0, sensor_noise=0.01), ddc.Memory(2, pole=0.3)
    proof = RobustStabilizer(ddc.ConfidenceRegion(), ddc.Tracking(), memory=memory).design(data)
    forged = evolve(proof.certificate, memory=attrs.evolve(memory, **change))
    assert proof.certificate.verify(data)
    assert not forged.verify(data)


@pytest.mark.parametrize("model", [EnergyBound(1e-9), InstantaneousBound(1e-9)], ids=repr)
def test_a_witness_cannot_swallow_the_data(model):
    data, forged = swallowing_witness()
    forged = evolve(forged, disturbance=model, multipliers=[1.0] * len(model.constraints(data)))
    assert "witness" in failures(forged, data, Arithmetic.EXACT)
    assert not forged.verify(data)


def test_what_is_left_out_is_no_part_of_the_premise_and_is_said_so():
    spiked = evolve(DATA, next_states=changed(DATA.next_states, (0, 7), 99.0))
    controller = RobustStabilizer(EnergyBound(8)).design(DATA[np.arange(80) != 7])
    proof = evolve(controller.certificate, omitted=(7,))
    assert proof.verify(spiked)
    assert not evolve(proof, omitted=(6,)).verify(spiked)
    proved, assumed = " ".join(str(evolve(controller, certificate=proof)).split()).split("Assumed")
    assert "the transitions that were not left out" in proved
    assert "1 of the log's transitions" in assumed


def test_limits_need_a_rate_below_one():
    data, forged = within_limits(decay_rate=1.0)
    assert not forged.verify(data)


def test_a_gramian_does_not_pass_for_a_cost_to_go():
    objective = ddc.LQR(1, 1)
    assert not evolve(honest(objective), by_cost_to_go=True).verify(DATA)
    assert not evolve(by_riccati(objective), by_cost_to_go=False).verify(DATA)


def test_signals_may_be_renamed():
    assert honest().verify(evolve(DATA, state_names=["a", "x[1]", "c"], dt=3.0))


def test_a_memory_of_impossible_size_is_refused_at_once():
    with pytest.raises(ddc.DataError, match="does not act on"):
        evolve(honest(), memory=ddc.Memory(10**6)).verify(DATA)


@pytest.mark.parametrize("base", [goals.Goal, goals.Response])
def test_a_goal_without_conditions_does_not_pass_on_those_of_another(base):
    class New(base):
        of = None

    with pytest.raises(TypeError, match=r"abstract.*conditions"):
        New()


def test_limits_beside_a_cost_are_not_met_by_a_guarantee_above_one():
    limits = ddc.WithinLimits(0.1, disturbance=0.1)
    proof = honest(ddc.LQR(1, 1) & limits.at_most(100))
    forged = evolve(proof, objective=ddc.LQR(1, 1) & limits)
    assert list(failures(forged, DATA, Arithmetic.EXACT)) == ["level"]
