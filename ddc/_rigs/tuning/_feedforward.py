"""The feedforward of each load, for a law that has been proved without it.

Its filters get the least summed absolute error after a step in the load, over the best fit and its
rivals together. So where those disagree, the filters do less.

References
----------
Hast and Hägglund, "Low-order feedforward controllers: optimal performance and practical
considerations", for the lead, the lag and the delay.
"""

from collections.abc import Callable

import attrs
import numpy as np

from ddc._analysis.feedforward import Feedforward, step_responses
from ddc._analysis.state_space import StateSpace
from ddc._export.design import Design, Fitted, Forwarding
from ddc._export.storage import LONGEST_FIT
from ddc._premise.regressors import delays
from ddc._rigs.identification import causality, spikes
from ddc._rigs.identification.fit import Fit
from ddc._rigs.identification.paths import load_fits
from ddc._rigs.identification.verdict import Verdict
from ddc._rigs.tuning._judge import MOST_NOISE
from ddc._support.values import Array
from ddc.dataset import Dataset

# A filter's gain at high frequencies is at most this many times that at rest, as in a derivative.
_MOST_LEAD = 10.0
# Feedforward must leave at most this share of the error on the best fit, and all of it on a rival.
_WORTHWHILE = 0.85
# It is halved up to this many times to get there.
_RETREATS = 3
# Errors above this share of the largest without feedforward count by size, and not by square.
_SMALL = 0.01
# The search starts from lags of these shares of the time for which the error lasts.
_FIRST_LAGS = (0.02, 0.25)
# It sees this many rows of a response, which are closer together near the step.
_ROWS = 400
_SEARCH = {"loss": "soft_l1", "ftol": 1e-3, "max_nfev": 40}


def forwarding(verdict: Verdict, design: Design) -> tuple[Forwarding, list[str]]:
    """With a note on each load that gets no feedforward."""
    data = verdict.experiment.steps
    m, count = data.n_inputs, len(data.loads)
    found = load_fits(verdict)
    fits = [fit for fit in found.fits if _delays(fit).max() <= LONGEST_FIT]
    causes = {k: "it shows no effect in the log" for k in range(count) if not found.has_effect[k]}
    causes |= causality.idle_loads(data)
    filters = np.zeros((4, m, count))
    if found.fits[0] not in fits:
        cause = f"a load acts more than {LONGEST_FIT} steps late"
        return Forwarding(Feedforward(*filters), None), [f"There is no feedforward, since {cause}."]
    responses = _responses(fits, design, data)
    table = _delays(fits[0])[list(design.law.tracked)]
    for k in set(range(count)) - set(causes):
        head_starts = np.maximum(0, table[:, m + k] - np.diag(table[:, :m]))
        search = _Search(responses[..., :m], responses[..., m + k], _most_lead(data, k))
        if (own := search.best(np.resize(head_starts, m))) is None:
            causes[k] = "on the plants that fit the log, no filter clearly lowers the error"
        else:
            filters[..., k] = np.array(attrs.astuple(own))[..., 0]
    filters[0] *= data.inputs.std(axis=1)[:, None]
    notes = [f"{data.load_names[k]} gets no feedforward: {causes[k]}." for k in sorted(causes)]
    return Forwarding(Feedforward(*filters), Fitted(fits[0].memory, fits[0].plant)), notes


def _delays(fit: Fit) -> Array:
    return np.asarray(delays(fit.memory, len(fit.plant), fit.n_inputs))


def _responses(fits: list[Fit], design: Design, data: Dataset) -> Array:
    """The tracked errors. Its axes are time, fit, output, and the inputs and loads.

    Outputs and inputs are in units of their spreads. A load is followed for as long as the log.
    """
    tracked = list(design.law.tracked)
    length = design.fitted.horizon + int(_delays(fits[0]).max()) + min(len(data), LONGEST_FIT)
    plants = (StateSpace.of_plant(fit.memory, fit.plant, fit.n_inputs) for fit in fits)
    steps = np.stack([step_responses(each, design.law, length)[:, tracked] for each in plants], 1)
    units = np.append(data.inputs.std(axis=1), np.ones(len(data.loads)))
    return np.asarray(steps * units / data.states.std(axis=1)[tracked, None])


def _most_lead(data: Dataset, k: int) -> Callable[[Array], Array]:
    """For gains in units of the inputs' spreads: the lead, over the lag, that the noise allows."""
    noise = spikes.usual_size(np.diff(data.loads[k]), 0.5) / np.sqrt(2)
    room = MOST_NOISE * np.ptp(data.inputs, axis=1) / data.inputs.std(axis=1)
    return lambda gain: np.maximum(room / np.maximum(np.abs(gain) * noise, room / _MOST_LEAD), 1.0)


@attrs.frozen(eq=False)
class _Choice:
    """The filters of one load, with an entry for each input. A delay need not be whole."""

    gain: Array
    lead_over_lag: Array
    lag: Array
    delay: Array

    @property
    def filters(self) -> Feedforward:
        lead = self.lead_over_lag * self.lag
        columns = (each[:, None] for each in (self.gain, lead, self.lag, np.floor(self.delay)))
        return Feedforward(*columns)


@attrs.frozen(eq=False)
class _Search:
    """For one load."""

    from_inputs: Array
    from_load: Array
    most_lead: Callable[[Array], Array]

    def best(self, head_starts: Array) -> Feedforward | None:
        """``head_starts`` are the steps by which each input seems to act before the load."""
        m = len(head_starts)
        summed = self.from_inputs[:, 0].sum(axis=0), self.from_load[:, 0].sum(axis=0)
        gain = -np.linalg.lstsq(*summed, rcond=None)[0]
        sizes = np.abs(self.from_load[:, 0]).sum(axis=1)
        if not (gain.any() and np.isfinite(self.from_inputs).all() and np.isfinite(sizes).all()):
            return None
        duration = sizes.sum() / sizes.max()
        starts = (
            _Choice(gain, np.ones(m), np.full(m, share * duration), head_starts)
            for share in _FIRST_LAGS
        )
        choice = min(map(self._refined, starts), key=lambda each: self._left(each).sum())
        choice = self._refined(attrs.evolve(choice, delay=np.rint(choice.delay)), keeps_delay=True)
        for _ in range(_RETREATS):
            left = self._left(choice)
            if left[0] <= _WORTHWHILE and left.max() <= 1:
                return choice.filters
            choice = attrs.evolve(choice, gain=choice.gain / 2)
        return None

    def _errors(self, choice: _Choice) -> Array:
        """A delay between two whole steps is shared between them."""
        whole = choice.filters
        later = np.zeros(self.from_inputs.shape)
        later[1:] = self.from_inputs[:-1]
        mixed = self.from_inputs + (choice.delay - whole.delay[:, 0]) * (later - self.from_inputs)
        added = whole.filtered(mixed.reshape(len(mixed), -1, mixed.shape[-1]), 0)
        return np.asarray(self.from_load + added.reshape(self.from_load.shape))

    def _left(self, choice: _Choice) -> Array:
        """On each fit, the share of the error without feedforward."""
        before = np.abs(self.from_load).sum(axis=(0, 2))
        return np.asarray(np.abs(self._errors(choice)).sum(axis=(0, 2)) / before)

    def _refined(self, choice: _Choice, *, keeps_delay: bool = False) -> _Choice:
        from scipy import optimize

        length = len(self.from_load)
        edges = np.unique(np.rint(np.geomspace(1, length, _ROWS))).astype(np.intp) - 1
        small = _SMALL * np.abs(self.from_load).max() * length / len(edges)
        ones = np.ones(len(choice.gain))
        longest = min(length, LONGEST_FIT) * ones
        low = _Choice(-np.inf * ones, 0 * ones, 0 * ones, 0 * ones)
        high = _Choice(np.inf * ones, self.most_lead(choice.gain), length * ones, longest)
        largest = np.abs(choice.gain).max() * ones
        scales = _Choice(largest, ones, 1 + choice.lag, 1 + choice.delay / 4)
        names = [name for name in attrs.fields_dict(_Choice) if name != "delay" or not keeps_delay]

        def free(whole: _Choice) -> Array:
            return np.concatenate([getattr(whole, name) for name in names])

        def completed(values: Array) -> _Choice:
            changes = zip(names, values.reshape(len(names), -1), strict=True)
            return attrs.evolve(choice, **dict(changes))

        found = optimize.least_squares(
            lambda values: np.add.reduceat(self._errors(completed(values)), edges).ravel() / small,
            np.clip(free(choice), free(low), free(high)),
            bounds=(free(low), free(high)),
            x_scale=free(scales),
            **_SEARCH,
        )
        return completed(found.x)
