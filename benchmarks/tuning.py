"""Tune simulated and real rigs, and judge each result on the true plant beside a peer.

Usage: python benchmarks/tuning.py [--first SEED] [--share 1.0] [--only PART ...] [--verbose]

The real logs are read from the folder DDC_LOGS, and skipped without it.
"""

import functools
import itertools
import os
import re
from collections.abc import Callable

import advice
import attrs
import flawed_rigs
import numpy as np
import real_loops
import real_rigs
import rigs
import single_loops
from measure import in_turn, peak_bytes
from study import Seeded
from truth import Loop

import ddc

FORMS = ("optimal", "PI", "PID")
# A good loop has a sensitivity peak of at most this on the true plant.
GOOD_PEAK = 2.2
# A reference or a linearisation is not the truth, so on those a good loop has more room.
REAL_PEAK = 2.5
REAL_FACTOR = 2.5


@attrs.frozen
class Outcome:
    """``cost`` is the true one over the guarantee, and infinite if the loop is unstable."""

    case: str
    refusal: str = ""
    cost: float = np.nan
    load_error: float = np.nan
    peak: float = np.nan
    printed_peak: float = np.nan
    peer_is_unstable: bool = False

    @property
    def is_false(self) -> bool:
        return self.cost > 1

    def is_good(self, factor: float, peak: float = GOOD_PEAK) -> bool:
        return self.peak <= peak and self.load_error <= factor


def judged(rig: rigs.Rig, seed: int, form: str = "optimal", peer: bool = False) -> Outcome:
    outcome = Outcome(f"{rig.kind}, seed {seed}, {form}")
    if peer:
        from tuning_peer import subspace_lqg

        law = subspace_lqg(rig.data)
        unstable = law is not None and Loop.around(rig.plant, *law).radius >= 1
        outcome = attrs.evolve(outcome, peer_is_unstable=unstable)
    try:
        controller = ddc.tune(rig.data, form=form)
    except ddc.InfeasibleError as error:
        return attrs.evolve(outcome, refusal=str(error))
    assert controller.certificate.verify(rig.data)
    loop, tracked = (
        Loop.of(rig.plant.strided(controller.memory.stride), controller),
        list(range(rig.data.n_states)),
    )
    cost = loop.value(controller.certificate.objective, tracked) / controller.guarantee
    error = loop.load_error() if cost < np.inf and rig.data.n_inputs == 1 else np.nan
    return attrs.evolve(outcome, cost=cost, load_error=controller.memory.stride * error)


def on_process(case: str, process: single_loops.Process, data: ddc.Dataset, form: str) -> Outcome:
    try:
        controller = ddc.tune(data, form=form)
    except ddc.InfeasibleError as error:
        return Outcome(case, refusal=str(error))
    assert controller.certificate.verify(data)
    stride = controller.memory.stride
    loop = Loop.of(process.at_stride(stride), controller)
    if not loop.radius < 1:
        return Outcome(case, cost=np.inf, load_error=np.inf, peak=np.inf)
    return Outcome(
        case,
        cost=loop.value(controller.certificate.objective, [0]) / controller.guarantee,
        load_error=stride * loop.load_error(),
        peak=loop.sensitivity_peak,
        printed_peak=float(re.search(r"sensitivity\s+peak\s+([\d.]+\d)", str(controller))[1]),
    )


def single_loop(make: Callable, seed: int, forms: tuple[str, ...] = FORMS) -> list[Outcome]:
    """An outcome for each form and for the practitioner, with load errors over the best PI's."""
    from tuning_peer import best_pi_on, first_order_simc, pi_on

    rig = make(seed)
    found = [on_process(f"{rig.kind}, seed {seed}", rig.process, rig.data, form) for form in forms]
    peak, error = pi_on(rig.process, *first_order_simc(rig.data))
    found.append(Outcome("SIMC", load_error=error, peak=peak))
    best = best_pi_on(rig.process)
    return [attrs.evolve(o, load_error=o.load_error / best) for o in found]


def relogged(seed: int) -> Outcome | None:
    """After doing as the refusal says; None if the first log is not refused."""
    experiment = advice.Experiment.of(seed)
    case, data = f"{experiment.kind}, seed {seed}", experiment.first_log()
    refusal = on_process(case, experiment.process, data, "optimal").refusal
    if not refusal:
        return None
    return on_process(case, experiment.process, experiment.as_advised(data, refusal), "optimal")


def retold(case: tuple[str, str], form: str = "PI") -> Outcome:
    """A real log's outcome on its reference, with the load error over that of SIMC there."""
    from tuning_peer import pi_on

    data, reference = real_loops.retold(os.environ["DDC_LOGS"], *case)
    outcome = on_process(", ".join(case), reference, data, form)
    error = pi_on(reference, *real_loops.simc(reference))[1]
    return attrs.evolve(outcome, load_error=outcome.load_error / error)


def process(index: int, first: int) -> list[Outcome]:
    """One outcome for each form, with the load error over the best PI's."""
    from tuning_peer import best_pi_error

    rig = rigs.process(index, first)
    best = best_pi_error(rig.plant)
    outcomes = (judged(rig, first, form, form == "optimal") for form in ("optimal", "PI", "PID"))
    return [attrs.evolve(o, load_error=o.load_error / best) for o in outcomes]


def informative(seed: int, peer: bool = True) -> Outcome:
    return judged(rigs.informative(seed), seed, peer=peer)


def uninformative(seed: int, peer: bool = True) -> Outcome:
    return judged(rigs.uninformative(seed), seed, peer=peer)


def late(seed: int) -> tuple[Outcome, Outcome | None, bool]:
    """As logged; after the shift that the refusal names, if any; and whether it is the true one."""
    rig, rows = rigs.late(seed)
    logged = judged(rig, seed)
    if (named := named_shift(logged.refusal)) is None:
        return logged, None, False
    shifted = attrs.evolve(rig, kind=f"{rig.kind}, shifted", data=rig.data.shift_inputs(named))
    return logged, judged(shifted, seed), named == rows


def named_shift(refusal: str) -> int | None:
    found = re.search(r"shift_inputs\((\d+)\)", refusal)
    return int(found[1]) if found else None


def advised(seed: int) -> Outcome:
    """Run what diagnose prints, on an informative log and an uninformative one in turn."""
    rig = (rigs.informative, rigs.uninformative)[seed % 2](seed // 2)
    names, outcome = {"ddc": ddc, "data": rig.data}, Outcome(f"{rig.kind}, seed {seed // 2}")
    report = ddc.diagnose(rig.data)
    exec("\n".join(re.findall(r"^ {6}(.*)", str(report), re.MULTILINE)), names)
    if (controller := names.get("controller")) is None:
        return attrs.evolve(outcome, refusal="no design")
    loop = Loop.of(rig.plant.strided(controller.memory.stride), controller)
    value = loop.value(controller.certificate.objective, list(range(rig.data.n_states)))
    return attrs.evolve(outcome, cost=value / controller.guarantee if loop.radius < 1 else np.inf)


def real(name: str) -> tuple[bool, float | None]:
    """Whether the log is certified, and what `real_rigs.halves` makes of it."""
    data, track = real_rigs.read(os.environ["DDC_LOGS"], name)
    try:
        certified = ddc.tune(data, track=track).certificate.verify(data)
    except ddc.InfeasibleError:
        certified = False
    return certified, real_rigs.halves(data, track)


class Study(Seeded):
    def row(self, cases: str, measured: str, target: str, outcomes: list[Outcome] = ()) -> None:
        print(f"{cases} | {measured} | target: {target}", flush=True)
        for o in outcomes if self.is_verbose else ():
            print(f"    {o.case}: {o.refusal[:100] or f'{o.cost:.3f}, load {o.load_error:.2f}'}")

    def _single_loops(self, make: Callable, count: int, factor: int, target: str) -> None:
        *ours, peers = zip(
            *self.each(functools.partial(single_loop, make), self.seeds(count)), strict=True
        )
        for form, outcomes in zip(FORMS, ours, strict=True):
            certified = [o for o in outcomes if not o.refusal]
            close = sum(abs(o.printed_peak / o.peak - 1) <= 0.25 for o in certified)
            measured = (
                f"{sum(o.is_good(factor) for o in outcomes)} good within a factor {factor}; "
                f"{_counts(outcomes, False)}; printed peak within 25% on {close}; median load "
                f"error {np.nanmedian([o.load_error for o in outcomes]):.2f}"
            )
            if form == "PI":
                measured += (
                    f"; a first-order fit with SIMC: {sum(o.is_good(factor) for o in peers)} good, "
                    f"{sum(o.peak == np.inf for o in peers)} unstable"
                )
            odd = [o for o in outcomes if o.is_false or not o.is_good(factor)]
            self.row(f"{len(outcomes)} {make.__name__} logs, {form}", measured, target, odd)

    def everyday(self) -> None:
        self._single_loops(single_loops.everyday, 500, 2, "95% good, none unstable")

    def awkward(self) -> None:
        target = "85% good, none unstable, 95% of peaks within 25%"
        self._single_loops(single_loops.awkward, 350, 3, target)

    def advice(self) -> None:
        # Some of the first logs give a design, so more are drawn.
        found = list(filter(None, self.each(relogged, self.seeds(120))))[: len(self.seeds(100))]
        odd = [o for o in found if o.is_false or not o.peak <= GOOD_PEAK]
        measured = f"{len(found) - len(odd)} sound; {_counts(found, False)}"
        self.row(f"{len(found)} refused logs, logged again as advised", measured, "80% sound", odd)

    def flawed(self) -> None:
        make = functools.partial(single_loop, flawed_rigs.flawed, forms=("PI",))
        ours, peers = zip(*self.each(make, self.seeds(300)), strict=True)
        odd = [o for o in ours if not o.is_good(REAL_FACTOR, REAL_PEAK)]
        measured = (
            f"{_shares(ours, [REAL_FACTOR] * len(ours))}; a first-order fit with SIMC: "
            f"{_shares(peers, [REAL_FACTOR] * len(ours))}"
        )
        self.row(f"{len(ours)} rigs that are not linear", measured, "95% good, none unstable", odd)

    def loops(self) -> None:
        if "DDC_LOGS" not in os.environ:
            print("real single loops | skipped, since DDC_LOGS is not set")
            return
        for form, retellings in [("PI", real_loops.RETELLINGS), ("optimal", ["as logged"])]:
            cases = list(itertools.product(real_loops.LOOPS, retellings))
            found = self.each(functools.partial(retold, form=form), cases)
            factors = [real_loops.LOOPS[name].factor for name, _ in cases]
            odd = [o for o, k in zip(found, factors, strict=True) if not o.is_good(k, REAL_PEAK)]
            title = f"{len(real_loops.LOOPS)} real loops in {len(retellings)} retellings, {form}"
            self.row(title, _shares(found, factors), "92% good, none unstable", odd)

    def loop_time(self) -> None:
        if "DDC_LOGS" not in os.environ:
            print("time of real single loops | skipped, since DDC_LOGS is not set")
            return
        t = np.arange(500.0)
        heater = np.where(t < 40, 0.0, 50.0)
        temperature = 21 + 30 * (1 - np.exp(-np.maximum(t - 52, 0) / 90))
        temperature += np.random.default_rng(0).normal(0, 0.15, 500)
        logs = {"the README's step test": ddc.Dataset.from_trajectory(temperature, heater)}
        for name in real_loops.LOOPS:
            logs[name] = real_loops.retold(os.environ["DDC_LOGS"], name, "as logged")[0]
        found = in_turn(*(functools.partial(ddc.tune, log, form="PI") for log in logs.values()))
        step, *times = (seconds for seconds, _ in found)
        slowest = list(real_loops.LOOPS)[int(np.argmax(times))]
        measured = f"{slowest} {max(times):.1f} s, the step {step:.1f} s: {max(times) / step:.1f}x"
        self.row("the slowest real loop against the README's step test", measured, "10x")

    def processes(self) -> None:
        indices = range(0, len(rigs.processes()), round(1 / self.share))
        found = self.each(functools.partial(process, first=self.first), indices)
        targets = ["0.95 (worst 2)", "1.1", "0.75"]
        for form, outcomes, target in zip(
            ("optimal", "PI", "PID"), zip(*found, strict=True), targets, strict=True
        ):
            errors = np.array([o.load_error for o in outcomes])
            odd = [o for o in outcomes if o.refusal or o.is_false or o.load_error > 1.8]
            self.row(
                f"{len(found)} processes, {form}",
                _counts(outcomes, form == "optimal"),
                "98% certified, none unstable, 98% true",
                odd,
            )
            measured = f"median {np.nanmedian(errors):.2f}, worst {np.nanmax(errors):.2f}"
            self.row("  load error over the best PI", measured, target)

    def informative(self) -> None:
        found = self.each(informative, self.seeds(500))
        linear = [o for o in found if not o.refusal and not o.case.startswith("nonlinear")]
        true = sum(not o.is_false for o in linear)
        measured = f"{_counts(found)}; true on {true} of {len(linear)} linear"
        odd = [o for o in found if o.refusal or o.is_false]
        self.row(
            f"{len(found)} informative logs",
            measured,
            "95% certified, none unstable, 98% true",
            odd,
        )

    def uninformative(self) -> None:
        found = self.each(uninformative, self.seeds(500))
        odd = [o for o in found if not o.refusal]
        self.row(
            f"{len(found)} uninformative logs",
            _counts(found),
            "at most 2% certified, 0.5% unstable",
            odd,
        )

    def late(self) -> None:
        logged, shifted, exact = zip(*self.each(late, self.seeds(100)), strict=True)
        named, other = (
            [o for o in shifted if o],
            [o for o, s in zip(logged, shifted, strict=True) if not s],
        )
        measured = (
            f"{len(named)} refused with a shift ({sum(exact)} the true one), after which "
            f"{_counts(named, False)}; of the other {len(other)}, {_counts(other, False)}"
        )
        odd = [o for o in named + other if o.refusal or o.is_false]
        self.row(
            f"{len(logged)} late logs", measured, "the shift named, or the guarantee true", odd
        )

    def diagnose(self) -> None:
        found = self.each(advised, range(2 * self.first, 2 * self.seeds(250).stop))
        odd = [o for o in found if o.is_false]
        cases = f"the lines of diagnose, on {len(found)} of those logs"
        self.row(cases, _counts(found, False), "at most 1% unstable or untrue", odd)

    def real(self) -> None:
        if "DDC_LOGS" not in os.environ:
            print("real logs | skipped, since DDC_LOGS is not set")
            return
        found = dict(zip(real_rigs.LOGS, self.each(real, real_rigs.LOGS), strict=True))
        refused = [name for name, (certified, _) in found.items() if not certified]
        radii = [radius for _, radius in found.values() if radius is not None]
        measured = (
            f"{len(found) - len(refused)} certified; refused: {', '.join(refused)}; "
            f"{sum(r < 1 for r in radii)} of {len(radii)} first halves stabilise the second"
        )
        self.row(f"{len(found)} real logs", measured, "12 certified, wing_flutter refused")
        motor, shift = real_rigs.late_motor(os.environ["DDC_LOGS"]), None
        try:
            ddc.tune(motor, track="tacho")
        except ddc.InfeasibleError as error:
            shift = named_shift(str(error))
        proved = bool(shift) and ddc.tune(motor.shift_inputs(shift), track="tacho").decay_rate < 1
        self.row(
            "dc_motor_aalborg.mat", f"shift named: {shift}; then certified: {proved}", "1, True"
        )

    def time(self) -> None:
        from tuning_peer import subspace_lqg

        plant = ddc.LinearSystem([[0.9, 0.1], [0, 0.8]], [[0], [0.2]], C=[[1, 0]])
        record = functools.partial(plant.experiment, seed=self.first, sensor_noise=0.03, hold=10)
        calls = (functools.partial(method, record(5000)) for method in (ddc.tune, subspace_lqg))
        (ours, _), (theirs, _) = in_turn(*calls)
        self.row(
            "5,000 samples", f"{ours:.2f} s, the peer {theirs:.2f} s: {ours / theirs:.2f}x", "1.5x"
        )
        late = rigs.sampled([1], rigs.lags(30, 8), 1.0, 100)
        data = ddc.LinearSystem(late.A, late.B, late.C).experiment(
            3000, seed=self.first, sensor_noise=0.03, hold=60
        )
        (optimal, _), (pi, _) = in_turn(
            *(functools.partial(ddc.tune, data, form=f) for f in FORMS[:2])
        )
        measured = f"the optimal law {optimal:.2f} s, the PI {pi:.2f} s: {optimal / pi:.1f}x"
        self.row("100 rows of delay", measured, "4x")
        if self.share >= 1:
            regressors = np.random.default_rng(self.first).standard_normal((10**6, 17))
            fit = functools.partial(
                np.linalg.lstsq, regressors[:, 1:], regressors[:, 0], rcond=None
            )
            (ours, _), (theirs, _) = in_turn(functools.partial(ddc.tune, record(10**6)), fit)
            measured = f"{ours:.1f} s: {ours / theirs:.1f} least-squares fits of 16 regressors"
            self.row("a million samples", measured, "20")
        previous = None
        for length in (10**3, 10**4, 10**5, 10**6)[: 4 if self.share >= 1 else 2]:
            call = functools.partial(ddc.tune, record(length))
            now = np.array([in_turn(call)[0][0], peak_bytes(call)])
            if previous is not None:
                measured = "{:.1f} s: time {:.1f}x, memory {:.1f}x".format(now[0], *now / previous)
                self.row(f"{length // 10:,} to {length:,} samples", measured, "at most 12x")
            previous = now


def _shares(outcomes: list[Outcome], factors: list[float]) -> str:
    good = sum(o.is_good(k, REAL_PEAK) for o, k in zip(outcomes, factors, strict=True))
    refused = sum(bool(o.refusal) for o in outcomes)
    unstable = sum(o.peak == np.inf for o in outcomes)
    bold = sum(REAL_PEAK < o.peak < np.inf for o in outcomes)
    slow = len(outcomes) - good - refused - unstable - bold
    return f"{good} good, {slow} slow, {refused} refused, {bold} too bold, {unstable} unstable"


def _counts(outcomes: list[Outcome], peer: bool = True) -> str:
    certified = [o for o in outcomes if not o.refusal]
    text = (
        f"{len(certified)} certified, {sum(o.cost == np.inf for o in certified)} unstable, "
        f"guarantee true on {sum(not o.is_false for o in certified)}"
    )
    return text + f"; the peer: {sum(o.peer_is_unstable for o in outcomes)} unstable" * peer


PARTS = (
    "loops",
    "loop_time",
    "flawed",
    "everyday",
    "awkward",
    "advice",
    "processes",
    "informative",
    "uninformative",
    "diagnose",
    "late",
    "real",
    "time",
)


if __name__ == "__main__":
    Study.main(PARTS, __doc__)
