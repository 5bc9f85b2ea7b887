"""Logs that tune refuses, and a user who reads the refusal and does as it says."""

import math
import re

import attrs
import numpy as np
import scipy.signal
import single_loops
from single_loops import Process

import ddc

KINDS = ("drowned", "one step amid drift", "no probe", "faint probe", "square wave", "at the step")
# The actuator allows steps this many times as large as those of the first log.
ROOM = 8
MOST_ROWS = 20_000


@attrs.frozen(eq=False)
class Experiment:
    """A process with its noise: white, and filtered through ``pole``. Steps are first of size 1."""

    kind: str
    process: Process
    lag: float
    white: float
    coloured: float
    pole: float
    rng: np.random.Generator

    @classmethod
    def of(cls, seed: int) -> "Experiment":
        rng, kind = np.random.default_rng([seed, 6]), KINDS[seed % len(KINDS)]
        lag = rng.uniform(6, 25)
        delay = lag * (rng.uniform(1.2, 2) if kind == "square wave" else rng.uniform(0.1, 0.5))
        process = single_loops.lagging([lag, lag * rng.uniform(0.1, 0.5)], delay)
        noise = (0.02, 0.0, 0.0)
        if kind == "drowned":
            noise = (rng.uniform(1, 4), rng.uniform(1, 3), rng.choice([0, 0.7, 0.95]))
        if kind == "one step amid drift":
            noise = (0.05, rng.uniform(0.1, 0.5), 1.0)
        if "probe" in kind:
            noise = (0.02, rng.uniform(0.02, 0.1), 0.95)
        return cls(kind, process, lag, *noise, rng)

    def first_log(self) -> ddc.Dataset:
        rows = int(self.rng.integers(300, 800))
        if self.kind == "square wave":
            return self._logged(np.repeat([1.0, -1.0] * 20, int(self.lag)))[int(12.5 * self.lag) :]
        if self.kind == "at the step":
            return self._logged(np.ones(int(2 * self.process.span)))
        if self.kind == "one step amid drift":
            return self._logged(np.repeat([0.0, 1.0], rows // 2))
        size = {"drowned": 1.0, "no probe": 0.0, "faint probe": 0.01}[self.kind]
        return self._logged(size * self._steps(int(rows / self.lag), self.lag))

    def as_advised(self, refused: ddc.Dataset, refusal: str) -> ddc.Dataset:
        if "after_rest" in refusal:
            return refused.after_rest(0.0)
        if found := re.search(r"shift_inputs\((\d+)\)", refusal):
            return refused.shift_inputs(int(found[1]))
        count = int(re.search(r"(\d+) (or more )?(random )?steps", refusal)[1])
        if found := re.search(r"each held for (\d+) to (\d+) rows", refusal):
            lengths = self.rng.integers(int(found[1]), int(found[2]) + 1, count)
            return self._logged(np.repeat((-1.0) ** np.arange(count), lengths))
        found = re.search(r"held for about (\d+) rows", refusal)
        hold = int(found[1]) if found else self.process.span
        if found := re.search(r"±([-+.e\d]+\d|\d)", refusal):
            size = float(found[1])
        else:
            wanted = float(re.search(r" by ([-+.e\d]+\d|\d)", refusal)[1])
            # A step from -size to size moves the output by twice the step response.
            size = wanted / 2 / self.process.response(np.ones(int(self.process.span)))[-1]
        count = min(math.ceil(count * max(1.0, size / ROOM) ** 2), int(MOST_ROWS / hold))
        return self._logged(min(size, ROOM) * self._steps(count, hold))

    def _steps(self, count: int, hold: float) -> np.ndarray:
        lengths = np.ceil(hold * self.rng.uniform(0.5, 1.5, count)).astype(int)
        return np.repeat((-1.0) ** np.arange(count), lengths)

    def _logged(self, steps: np.ndarray) -> ddc.Dataset:
        """The steps are the input, or a probe that is added to a PI's."""
        white, coloured = self.rng.standard_normal((2, len(steps)))
        errors = self.white * white + self.coloured * scipy.signal.lfilter(
            [1], [1, -self.pole], coloured
        )
        if "probe" not in self.kind:
            return ddc.Dataset.from_trajectory(self.process.response(steps) + errors, steps)
        law = single_loops.pid_law(0.6, 1.5 * self.lag, 0.0, np.zeros(len(steps)))
        y, u = single_loops.closed_loop(
            self.process, lambda t, y: law(t, y) + steps[t], errors, 0.0
        )
        return ddc.Dataset.from_trajectory(y, u)
