"""Tune plants with a measured load or several loops, and judge each law on the true plant.

Usage: python benchmarks/several_loops.py [--first SEED] [--share 1.0] [--only PART ...] [--verbose]
"""

import contextlib
import functools

import attrs
import coupled
import numpy as np
from coupled import Coupled, Figures
from measure import in_turn
from study import Seeded
from tuning_peer import best_pi_on

import ddc

GOOD_PEAK = 2.2
GOOD_FACTOR = 2.0
COLUMNS = {"Wood and Berry": coupled.WOOD_BERRY, "Vinante and Luyben": coupled.VINANTE_LUYBEN}
NOISES = (0.03, 0.003, 0.0)


@attrs.frozen
class Outcome:
    """The load error of ``figures`` is over that of the best PIs, if there is a ``best``."""

    case: str
    figures: Figures | None
    refusal: str = ""

    @property
    def is_good(self) -> bool:
        found = self.figures
        return found is not None and found.peak <= GOOD_PEAK and found.load_error <= GOOD_FACTOR


def judged(case: str, plant: Coupled, data: ddc.Dataset, best: float = 1.0, **options) -> Outcome:
    try:
        controller = ddc.tune(data, **options)
    except (ddc.InfeasibleError, ddc.SolverError) as error:
        return Outcome(case, None, f"{type(error).__name__}: {error}")
    assert controller.certificate.verify(data)
    found = coupled.figures(plant, controller, options.get("track", range(data.n_states)))
    return Outcome(case, attrs.evolve(found, load_error=found.load_error / best))


def loaded(seed: int, form: str = "PI") -> Outcome:
    plant, data = coupled.with_load(seed)
    own, load = plant.paths[0]
    best = best_pi_on(attrs.evolve(own, numerator=np.ones(1))) * abs(own.numerator[-1])
    order = "later" if load.delay > own.delay else "sooner"
    return judged(f"seed {seed}, load {order}", plant, data, best, form=form)


def bumped(case: str | int, form: str = "PI", apart: float = 0.0) -> Outcome:
    """For a column's name, or a seed."""
    plant = COLUMNS[case] if isinstance(case, str) else coupled.random_plant(case, apart=apart)
    data = plant.bumps(0.01, 0 if isinstance(case, str) else case)
    return judged(str(case), plant, data, coupled.best_pis(plant), form=form)


def three_by_three(seed: int, form: str = "optimal") -> list[Outcome]:
    plant = coupled.random_plant(seed, 3)
    return [
        judged(f"seed {seed}, noise {noise}", plant, plant.steps(noise, seed), form=form)
        for noise in NOISES
    ]


def spare_sensor(seed: int) -> Outcome:
    """With the load error over that of the design without the sensor."""
    plant, data = coupled.with_spare_sensor(seed)
    y = np.append(data.states[0], data.next_states[0, -1])
    alone = judged("", Coupled(plant.paths[:1]), ddc.Dataset.from_trajectory(y, data.inputs))
    best = alone.figures.load_error if alone.figures else np.inf
    return judged(f"seed {seed}", plant, data, best, track=[0])


class Study(Seeded):
    def report(self, title: str, outcomes: list[Outcome], *, has_best: bool = True) -> None:
        found = [o.figures for o in outcomes if o.figures]
        stable = [each for each in found if each.peak < np.inf]
        text = f"{title}: {len(found)} of {len(outcomes)} certified"
        text += f", {len(found) - len(stable)} unstable"
        text += f", guarantee true on {sum(each.cost <= 1 for each in found)}"
        text += f", largest peak {max((each.peak for each in stable), default=0):.2f}"
        if has_best:
            errors = [each.load_error for each in stable] or [np.nan]
            text += f"; {sum(o.is_good for o in outcomes)} good, load error "
            text += f"{np.median(errors):.2f} in the median and {max(errors):.2f} at most"
        print(text, flush=True)
        for o in outcomes if self.is_verbose else []:
            if not o.figures or o.figures.cost > 1 or (has_best and not o.is_good):
                print(f"    {o.case}: {o.figures or o.refusal[:150]}")

    def loads(self) -> None:
        for form, count in [("PI", 100), ("optimal", 24)]:
            outcomes = self.each(functools.partial(loaded, form=form), self.seeds(count))
            self.report(f"A measured load, {form}", outcomes)
            for order, most in [("later", 0.25), ("sooner", 0.5)]:
                own = [o for o in outcomes if o.figures and order in o.case]
                left = [o.figures.left for o in own] or [np.nan]
                print(
                    f"  load {order}: feedforward leaves {np.median(left):.0%} in the median and "
                    f"{max(left):.0%} at most; {sum(x <= most for x in left)} of {len(own)} within "
                    f"{most:.0%}"
                )
                for o in own if self.is_verbose else []:
                    if not o.figures.left <= most:
                        print(f"    {o.case}: {o.figures}")

    def bumps(self) -> None:
        for name, outcome in zip(COLUMNS, self.each(bumped, list(COLUMNS)), strict=True):
            self.report(name, [outcome])
        for form, count in [("PI", 30), ("PID", 10), ("optimal", 10)]:
            outcomes = self.each(functools.partial(bumped, form=form), self.seeds(count))
            self.report(f"Two by two, {form}", outcomes)

    def dead_times(self) -> None:
        for form in ("PI", "optimal"):
            outcomes = self.each(functools.partial(bumped, form=form, apart=40), self.seeds(10))
            self.report(f"Dead times 40 rows apart, {form}", outcomes)

    def noise(self) -> None:
        found = self.each(three_by_three, self.seeds(12))
        for noise, outcomes in zip(NOISES, zip(*found, strict=True), strict=True):
            self.report(f"Three by three, noise {noise:.1%}", list(outcomes), has_best=False)

    def sensors(self) -> None:
        title = "An untracked sensor, over leaving it out"
        self.report(title, self.each(spare_sensor, self.seeds(24)))

    def time(self) -> None:
        """Against the first loop, on the rows before the second input moves. That is quickest."""
        singular = Coupled([[coupled.path(k, 15, 2) for k in row] for row in [(1, 2), (0.5, 1)]])
        plants = COLUMNS | {
            "a random plant": coupled.random_plant(self.first),
            "singular": singular,
        }
        for name, plant in plants.items():
            data = plant.bumps(0.01, 0)
            y = np.append(data.states[0], data.next_states[0, -1])
            loop = ddc.Dataset.from_trajectory(y, data.inputs[0])[: data.inputs[1].argmax()]
            for form in ("PI", "optimal"):
                calls = (functools.partial(_tuned, each, form) for each in (data, loop))
                (both, ending), (one, _) = in_turn(*calls)
                print(f"{name}, {form}: {ending} in {both:.2f} s, {both / one:.1f} times one loop")


def _tuned(data: ddc.Dataset, form: str) -> str:
    with contextlib.suppress(ddc.InfeasibleError):
        ddc.tune(data, form=form)
        return "designed"
    return "refused"


PARTS = ("loads", "bumps", "dead_times", "noise", "sensors", "time")


if __name__ == "__main__":
    Study.main(PARTS, __doc__)
