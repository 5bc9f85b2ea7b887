"""What a plant remembers.

The paper measures the whole state. If only outputs are measured, their past and that of the inputs
can stand in for it. A `Memory` turns a log into transitions of that kind, on which all else works
as before.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from ddc import _released
from ddc._premise import regressors
from ddc._support import checks
from ddc._support.values import Array, Value, replaced
from ddc._transitions import loads_as_inputs
from ddc.dataset import Dataset
from ddc.errors import DataError

__all__ = ["Memory"]

# The C header counts the rows of a stride in a long integer.
_MOST_STRIDE = 2**31 - 2


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Memory(Value):
    """What the next measurement depends on: ``y(t+1) = Θ z(t) + d(t)``.

    ``z`` holds ``y(t)``, ``u(t - delay)`` and ``order - 1`` filtered versions of each. The default
    is a fully measured state. Every guarantee assumes that the memory is long enough.

    Parameters
    ----------
    order : int
        At least the number of the plant's states that each measured signal has to reveal.
    pole : float
        In ``[0, 1)``. With 0 the filters only shift, which gives an ARX model; otherwise they
        are Laguerre filters. Any pole describes the same plants, but changes what ``d`` is: a
        slow one averages out sensor noise. It also acts as the controller's observer.
    delay : int
        The steps by which the input acts late.
    drift : bool
        Fit the changes of the signals, for a disturbance that wanders. It needs integral action,
        and a bound is then on the disturbance's *change* from one step to the next.
    stride : int
        For a dead time of hundreds of rows. The law acts once in ``stride`` rows, on the mean of
        the last ``stride`` measurements, and a step is then a stride: in ``delay``, in ``pole``,
        in a decay rate and in a cost. The running law is still called on every row.
    further_delays : (p, m) array_like of int, optional
        The steps by which each input acts on each measured signal later still. ``z`` then holds
        each input once for every dead time that it has.

    Examples
    --------
    >>> data = Dataset.from_trajectory([0, 0, 1, 3, 4, 4], [1, 1, 0, 0, 1])
    >>> Memory(2, delay=1).regression(data).input_names
    ('u[0](t-1)', 'x[0](t-1)', 'u[0](t-2)')
    """

    order: int
    pole: float
    delay: int
    drift: bool
    stride: int = attrs.field(default=1, repr=False)
    further_delays: tuple[tuple[int, ...], ...] | None = attrs.field(default=None, repr=False)

    def __init__(
        self,
        order: int = 1,
        *,
        pole: float = 0.0,
        delay: int = 0,
        drift: bool = False,
        stride: int = 1,
        further_delays: Sequence[Sequence[int]] | None = None,
    ) -> None:
        self._set(
            order=checks.integer(order, "order"),
            pole=checks.number(pole, "pole"),
            delay=checks.integer(delay, "delay", least=0),
            drift=checks.flag(drift, "drift"),
            stride=checks.integer(stride, "stride"),
            further_delays=None if further_delays is None else _table_of_steps(further_delays),
        )
        if self.stride > _MOST_STRIDE:
            raise DataError(f"stride must be at most {_MOST_STRIDE}, but is {self.stride}.")
        if not 0 <= self.pole < 1:
            raise DataError(f"pole must be in [0, 1), but is {self.pole:g}.")

    @classmethod
    def fit(cls, data: Dataset) -> "Memory":
        """The memory that explains the data best, by the Bayesian information criterion.

        It is the best of the one-step fits that `tune` compares, and so suits a
        `ConfidenceRegion`. Those have orders up to 8, eight poles, delays up to a tenth of the
        log, and drift. Under feedback the best fit need not be the plant: `tune` guards against
        that.

        Parameters
        ----------
        data : Dataset

        Raises
        ------
        DataError
            If the transitions have lost their order, or are too few.
        """
        memory: Memory = _released.best_memory(checks.instance(data, Dataset, "data"))
        return memory

    def regression(self, data: Dataset) -> Dataset:
        """The data as transitions ``z → y⁺``, on which disturbance models and sets work as usual.

        Its inputs are ``u(t - delay)``, the filters of ``y``, and those of ``u``. Any loads follow,
        without delay, and their filters. With a pole, further inputs stand for the filters'
        unknown initial states. The memory restarts with each run, whose first few transitions only
        fill it.

        With a stride, a transition is a block of rows, and its input is the mean over the block.
        Blocks are laid so that the largest change of an input falls between two of them. What an
        input does within a block becomes part of ``d``.

        Parameters
        ----------
        data : Dataset

        Raises
        ------
        DataError
            If the transitions have lost their order, or all runs are too short.
        """
        checks.instance(data, Dataset, "data")
        if attrs.evolve(self, pole=0.0) != Memory():
            return regressors.regression(self, data)
        if not data.load_names:
            return data
        return replaced(loads_as_inputs(data), _origin=(self, data))

    def __repr__(self) -> str:
        text = super().__repr__()
        if self.stride > 1:
            text = f"{text[:-1]}, stride={self.stride})"
        if self.further_delays is not None:
            text = f"{text[:-1]}, further_delays={list(map(list, self.further_delays))})"
        return text


def as_regression(data: Dataset) -> Dataset:
    """For a measured state: the data, with any loads as inputs on which no gain acts."""
    return Memory().regression(data)


def with_loads(memory: Memory, plant: Array, m: int, count: int) -> tuple[Memory, Array]:
    """A plant of a regression with so many loads, as one that has them as further inputs."""
    p = len(plant)
    further = np.pad(regressors.delays(memory, p, m), ((0, 0), (0, count)))
    wider = attrs.evolve(memory, delay=0, further_delays=further.tolist())
    own = regressors.columns_of(memory, p, m)
    on_loads = own.size + np.arange(memory.order * count).reshape(-1, count).T
    result = np.zeros((p, own.size + on_loads.size))
    result[:, regressors.columns_of(wider, p, m + count)] = plant[:, np.vstack([own, on_loads])]
    return wider, result


def _table_of_steps(value: Sequence[Sequence[int]]) -> tuple[tuple[int, ...], ...] | None:
    """None if all are zero, so that equal memories compare equal."""
    checks.matrix(value, "further_delays")
    rows = np.atleast_2d(np.array(value, dtype=object))
    table = tuple(tuple(checks.integer(d, "further_delays", least=0) for d in row) for row in rows)
    return table if any(map(any, table)) else None
