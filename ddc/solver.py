"""The choice of semidefinite solver, and its limits.

These settings affect how soon a certificate is found, or whether. They never affect what it proves.
"""

import importlib
from collections.abc import Mapping
from typing import Any

import attrs

from ddc._support import checks
from ddc._support.values import Value
from ddc.errors import DataError

__all__ = ["Solver"]

# The default limits on the number of states. Time grows like its third power, and with the LMI like
# its sixth.
_MOST = 200
_MOST_FOR_LMI = 50


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Solver(Value):
    """Which PICOS solver to use, its limits and its options.

    No setting can cause a false certificate: results are checked without the solver.

    Parameters
    ----------
    name : str
        An installed PICOS solver for semidefinite programs, such as ``"qics"``.
    structured : bool
        With CVXOPT, first try linear algebra that exploits the structure of the problem.
        ``False`` uses only its stock KKT solvers, which are otherwise the fallback.
    time_limit : float, optional
        Seconds, checked at every iteration of a search; with another solver or with
        ``structured=False``, only between its solves. Past it, a design verifies and returns the
        best controller so far with ``stats.optimal`` false, or raises `SolverError` if it has none.
    max_iterations : int
        The limit on interior-point iterations in each round.
    max_size : int, optional
        The most states, counting those of a `Memory`, and the most inputs to accept: 200 by
        default. If given, it is also the default of ``max_lmi_size``.
    max_lmi_size : int, optional
        The same for a design that needs the LMI, whose time grows like the sixth power of the
        size: 50 by default.
    shortcut : bool
        Whether to try Riccati equations before the LMI, where they are far quicker. Their
        candidates get the same check, and the LMI settles whatever they do not.
    options : mapping, optional
        Further PICOS options. Giving any implies ``structured=False``.

    Examples
    --------
    >>> Solver(time_limit=60).time_limit
    60.0
    """

    name: str
    structured: bool
    time_limit: float | None
    max_iterations: int
    max_size: int
    _options: tuple[tuple[str, Any], ...] = attrs.field(repr=False)
    max_lmi_size: int = _MOST_FOR_LMI
    shortcut: bool = True

    def __init__(
        self,
        name: str = "cvxopt",
        *,
        structured: bool = True,
        time_limit: float | None = None,
        max_iterations: int = 100,
        max_size: int | None = None,
        max_lmi_size: int | None = None,
        shortcut: bool = True,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        if name != "cvxopt" and name not in (installed := _installed()):
            raise DataError(
                f"name must be an installed PICOS solver for semidefinite programs, {installed}, "
                f"not {name!r}. "
                "Most come from pip, as in `pip install qics`."
            )
        try:
            given = dict(options or {})
            if given:
                _picos().Options(**given)
        except (LookupError, TypeError, ValueError) as error:
            raise DataError(f"options must be a mapping of PICOS options: {error}") from None
        if time_limit is not None:
            time_limit = checks.number(time_limit, "time_limit", above=0)
        if max_lmi_size is None:
            max_lmi_size = max_size or _MOST_FOR_LMI
        self._set(
            name=name,
            structured=checks.flag(structured, "structured") and name == "cvxopt" and not given,
            time_limit=time_limit,
            max_iterations=checks.integer(max_iterations, "max_iterations"),
            max_size=checks.integer(_MOST if max_size is None else max_size, "max_size"),
            max_lmi_size=checks.integer(max_lmi_size, "max_lmi_size"),
            shortcut=checks.flag(shortcut, "shortcut"),
            _options=tuple(sorted(given.items())),
        )

    @property
    def options(self) -> dict[str, Any]:
        """A copy of the further PICOS options."""
        return dict(self._options)


def _picos() -> Any:
    """Only a setting other than the default needs PICOS, to be checked against it."""
    return importlib.import_module("picos")


def _installed() -> list[str]:
    """The solvers to which PICOS can hand a matrix inequality."""
    picos = _picos()
    need = picos.modeling.Footprint.from_types(
        "min",
        picos.expressions.AffineExpression.make_type(shape=(1, 1), constant=False, nonneg=False),
        cons=[(picos.constraints.LMIConstraint.make_type(diag=2), 1)],
    )
    solvers = picos.available_solvers()
    return [name for name in solvers if picos.solvers.get_solver(name).supports(need)]
