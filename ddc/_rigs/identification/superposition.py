"""An output as a sum of plain fits: two lags and a dead time for each input and each load.

This is where the search for each path starts, and what it takes the other paths to be. All are
fitted at once, since an input that follows a load cannot be fitted before it, nor after it.
"""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from ddc._premise.prediction import USUAL_DELAY
from ddc._premise.simulation import AFTER_REST, AT_REST, MOVING, Path, least_squares, path_columns
from ddc._premise.simulation_region import LEAST_NOISE_OF_PATHS
from ddc._premise.timeline import Episode
from ddc._rigs.identification import plain, scan
from ddc._rigs.identification.fit import RIVAL_MARGIN
from ddc._support.values import Array

# The first guess takes each pulse response to be constant between times that grow by this factor,
_KNOT_RATIO = 1.4
# up to this share of the log.
_LONGEST_RESPONSE = 0.4
# Its ridge, as a share of each column's energy, keeps bumps that overlap from cancelling.
_RIDGE = 1e-4
# An early response counts if its square is this many times what chance gives: 5 standard errors.
_EARLY = 25.0
# A path's columns are kept for this many times: two points of the search, with three changes each.
_KEPT_COLUMNS = 8


@attrs.frozen(eq=False)
class Superposition:
    """``misfit`` is the share of the output's variance that the sum of the ``paths`` leaves."""

    paths: list[Path]
    misfit: float


def superposition(episode: Episode, most_delay: int) -> Superposition:
    """For the first output. Each path was at rest, unless the log says otherwise."""
    block = math.ceil(len(episode) / plain.COARSE_ROWS)
    starts = (AT_REST,) * len(episode.inputs)
    coarse = _Search(episode if block == 1 else episode.averaged(block), most_delay / block, starts)
    times = coarse.searched()
    for start in (AFTER_REST, MOVING):
        for _ in starts:
            if (better := coarse.with_start(start, times)) is None:
                break
            coarse, times = better
    times = coarse.earliest(times)
    whole = _Search(episode, most_delay, coarse.starts)
    if block > 1:
        times = whole.refined(block * times)
    guesses = [plain.guess_of(tuple(own[:2]), own[2]) for own in times]
    # Two terms share the fraction of a step that is left of a dead time.
    paths = [Path(g.denominator, 2, g.delay, s) for g, s in zip(guesses, whole.starts, strict=True)]
    return Superposition(paths, whole.misfit(times))


def alone(episode: Episode, paths: Sequence[Path]) -> Episode:
    """Less what all signals but the first do to the output. A fit still leaves their paths free."""
    own, *others = (path_columns(episode, j, path) for j, path in enumerate(paths))
    columns = np.vstack([np.ones(len(episode)), own, *others])
    weights = least_squares(columns * episode.logged, episode.outputs[0, 1:])
    added = weights[1 + len(own) :] @ columns[1 + len(own) :]
    return attrs.evolve(episode, outputs=episode.outputs - np.append(added[0], added))


def dithered(episode: Episode) -> Episode:
    """With the least noise that a region of several paths allows for. It is always the same."""
    noise = np.random.default_rng(0).standard_normal(episode.outputs.shape)
    size = LEAST_NOISE_OF_PATHS * episode.outputs.std()
    return attrs.evolve(episode, outputs=episode.outputs + size * noise)


@attrs.frozen(eq=False, slots=False)
class _Search:
    """The *times* of a fit have a row for each signal: its two lags and its dead time."""

    episode: Episode
    most_delay: float
    starts: tuple[str, ...]

    @functools.cached_property
    def _singles(self) -> list[Episode]:
        return [attrs.evolve(self.episode, inputs=signal[None]) for signal in self.episode.inputs]

    @functools.cached_property
    def _output(self) -> Array:
        return np.asarray(self.episode.outputs[0, 1:] - self.episode.outputs[0, 0])

    @functools.cached_property
    def _known(self) -> dict[tuple[float, ...], Array]:
        return {}

    def _columns(self, j: int, times: Array) -> Array:
        """A derivative changes one path at a time, so those of the others are kept."""
        key = (j, *times.tolist())
        if key not in self._known:
            if len(self._known) > _KEPT_COLUMNS * len(self._singles):
                self._known.clear()
            self._known[key] = plain.columns(self._singles[j], times, self.starts[j])
        return self._known[key]

    def errors(self, times: Array) -> tuple[Array, Array]:
        """With the gain of each path."""
        blocks = [self._columns(j, own) for j, own in enumerate(times)]
        columns = np.vstack([[block[0] for block in blocks], *(block[1:] for block in blocks)])
        weights = least_squares(columns * self.episode.logged, self._output)
        return self._output - weights @ columns, weights[: len(blocks)]

    def misfit(self, times: Array) -> float:
        logged = self.episode.logged
        share = np.mean(self.errors(times)[0][logged] ** 2) / self._output[logged].var()
        return float(share + LEAST_NOISE_OF_PATHS**2)

    def refined(self, times: Array) -> Array:
        return plain.best_times(
            lambda each: self.errors(each)[0] * self.episode.logged,
            times,
            len(self.episode),
            self.most_delay,
        )

    def searched(self) -> Array:
        """From a scan of each path, on what a free response of each other signal leaves."""
        responses = self._free_responses()
        left = self._output - responses.sum(axis=0)
        times = np.array([self._scanned(j, left + own) for j, own in enumerate(responses)])
        scanned = self.rescanned(self.refined(times))
        # A weak path fits the noise in many ways, of which the likeliest is like its neighbours.
        alike = self.refined(np.tile(scanned[self._sizes(scanned).argmax()], (len(times), 1)))
        evidence = len(self.episode) * math.log(self.misfit(alike) / self.misfit(scanned))
        return scanned if evidence > RIVAL_MARGIN else alike

    def _sizes(self, times: Array) -> Array:
        """The spread of each path's response."""
        responses = [self._columns(j, own)[0] for j, own in enumerate(times)]
        return np.asarray(np.abs(self.errors(times)[1]) * np.std(responses, axis=1))

    def with_start(self, start: str, times: Array) -> "tuple[_Search, Array] | None":
        """With this start for the one path that gains most by it, if that is decisive."""
        errors, _ = self.errors(times)
        # An error that is white has nothing left for a start to explain.
        if np.mean(np.diff(errors) ** 2) > 2 * plain.DECISIVE * np.mean(errors**2):
            return None
        found = []
        for j in (j for j, own in enumerate(self.starts) if own not in (start, MOVING)):
            other = attrs.evolve(self, starts=(*self.starts[:j], start, *self.starts[j + 1 :]))
            own = other.rescanned(other.refined(times))
            if other.misfit(own) < plain.DECISIVE * self.misfit(times):
                found.append((other, own))
        return min(found, key=lambda each: each[0].misfit(each[1]), default=None)

    def earliest(self, times: Array) -> Array:
        """A late path may only mimic a load that came on a schedule. The error then shows more.

        The strongest path is left alone, since to miss its dead time would do the most harm.
        """
        sizes = self._sizes(times)
        for j in np.flatnonzero((times[:, 2] > USUAL_DELAY) & (sizes < sizes.max())).tolist():
            early = np.array(times)
            early[j] = [*times[np.argmax(sizes), :2], 0.0]
            moves = np.diff(self.errors(times)[0])
            own = np.diff(self._columns(j, early[j])[0])
            products = np.correlate(moves, own[: len(own) - int(times[j, 2] / 2)])
            sizes_at = products**2 / ((own @ own) * np.mean(moves**2))
            is_peak = (sizes_at > _EARLY) & (np.diff(sizes_at, append=0.0) < 0)
            if is_peak.any():
                early[j, 2] = np.argmax(is_peak)
                times = early
        return times

    def rescanned(self, times: Array) -> Array:
        """A path that is stuck in a wrong valley shows the right one once the others fit."""
        for j in range(len(times)):
            errors, gains = self.errors(times)
            other = np.array(times)
            other[j] = self._scanned(j, errors + gains[j] * self._columns(j, times[j])[0])
            if abs(other[j, 2] - times[j, 2]) > 2 + times[j, 2] / 2:
                times = min(times, self.refined(other), key=self.misfit)
        return times

    def _scanned(self, j: int, output: Array) -> Array:
        single = attrs.evolve(self._singles[j], outputs=np.append(output[0], output)[None])
        guesses = scan.guesses(single, int(self.most_delay))
        return plain.promising(single, list(map(plain.times_of, guesses)), self.starts[j])[0]

    def _free_responses(self) -> Array:
        length = len(self.episode)
        count = math.ceil(math.log(_LONGEST_RESPONSE * length, _KNOT_RATIO))
        knots = np.append(0, np.unique(np.rint(_KNOT_RATIO ** np.arange(count + 1)))).astype(int)
        sums = np.cumsum(self.episode.inputs - self.episode.inputs[:, :1], axis=1)
        late = [np.pad(sums, ((0, 0), (knot, 0)))[:, :length] for knot in knots]
        windows = -np.diff(late, axis=0).reshape(-1, length)
        windows -= windows.mean(axis=1, keepdims=True)
        used = windows * self.episode.logged
        ridge = np.diag(np.sqrt(_RIDGE * (used**2).sum(axis=1)))
        target = np.pad(self._output - self._output.mean(), (0, len(ridge)))
        weights = least_squares(np.hstack([used, ridge]), target)
        return np.asarray((weights[:, None] * windows).reshape(-1, *sums.shape).sum(axis=0))
