"""Objectives and disturbance models as JSON: a ``type``, and the arguments of that class.

Only ddc's own classes are ever built from a file, and through their public constructors. A user's
model is stored by name, and has to be passed again on loading.
"""

import functools
import inspect
import math
import operator
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ddc._premise.path_region import PathFits
from ddc._premise.simulation import SWITCHED, WARM, Linearisation, Path
from ddc._premise.whitening import Whitening
from ddc._support import checks
from ddc._support.linalg import thin_factor
from ddc._support.values import Array, assembled
from ddc._support.wording import named
from ddc.constraints import QuadraticConstraint
from ddc.dataset import Dataset
from ddc.disturbance import (
    BoxBound,
    DisturbanceModel,
    EnergyBound,
    InstantaneousBound,
    Intersection,
    bound_was_met,
    parts_of,
)
from ddc.ellipsoid import MatrixEllipsoid, factors, from_factors
from ddc.errors import DataError
from ddc.measurement import MeasurementBound
from ddc.memory import Memory
from ddc.objectives import OBJECTIVES, AtMost, Combination, Objective
from ddc.prior import Prior
from ddc.regions import ConfidenceRegion, OutputErrorRegion

# JSON has no infinity, so these arguments have null in its place.
_MAY_BE_INFINITE = {"radius", "states", "inputs"}
# Another processor may compute a matrix from its factors differently by this share.
_ROUNDING = 1e-9


@attrs.frozen
class CustomModel(DisturbanceModel):
    """Stands for a user's model, of which a file records only the name and a description."""

    name: str
    description: str

    def constraints(self, data: Dataset) -> Sequence[QuadraticConstraint]:
        raise DataError(
            f"This controller was designed with {self.name}, a model whose code is not in its "
            "file. To verify it, load it with Controller.load(path, disturbance=your_model)."
        )

    def _assumption(self, memory: Memory) -> str:
        return bound_was_met(f"of the model {self.name}", memory)


_MODELS = (
    EnergyBound,
    InstantaneousBound,
    BoxBound,
    ConfidenceRegion,
    OutputErrorRegion,
    MeasurementBound,
    Prior,
    CustomModel,
)
# Never add to these: they are all that release 0.3 can build.
_TYPES_OF_VERSION_3 = {
    *("Stability", "FastestDecay", "LQR", "H2", "HInfinity", "Tracking", "WithinLimits"),
    *("EnergyBound", "InstantaneousBound", "ConfidenceRegion", "OutputErrorRegion"),
    *("MeasurementBound", "Prior", "CustomModel"),
}


def described_objective(objective: Objective) -> dict[str, Any]:
    if isinstance(objective, Combination):
        return {"type": "Combination", "parts": list(map(described_objective, objective.parts))}
    if isinstance(objective, AtMost):
        bounded = described_objective(objective.objective)
        return {"type": "AtMost", "objective": bounded, "level": objective.level}
    return _described(objective, OBJECTIVES)


def built_objective(description: dict[str, Any]) -> Objective:
    if description["type"] == "Combination":
        if len(description["parts"]) < 2:
            raise DataError("its combination has fewer than two parts.")
        return functools.reduce(operator.and_, map(built_objective, description["parts"]))
    if description["type"] == "AtMost":
        return built_objective(description["objective"]).at_most(description["level"])
    objective: Objective = _built(description, OBJECTIVES)
    return objective


def described_model(model: DisturbanceModel) -> dict[str, Any]:
    """For JSON. A user's own model is described by its name only."""
    if isinstance(model, Intersection):
        return {"type": "Intersection", "parts": [described_model(part) for part in model.parts]}
    if type(model) not in _MODELS:
        kind = type(model).__qualname__
        model = CustomModel(kind, "" if named(model) == kind else named(model))
    if isinstance(model, Prior) and model.ellipsoid is not None:
        left, right = factors(model.ellipsoid)
        ellipsoid = attrs.asdict(model.ellipsoid, filter=lambda field, _: field.init)
        return {"type": "Prior", "ellipsoid": ellipsoid | {"left": left, "right": right}}
    if isinstance(model, Prior) and model.low is not None and model.high is not None:
        return {"type": "Intervals", "low": _with_null(model.low), "high": _with_null(model.high)}
    if isinstance(model, OutputErrorRegion) and model.fit is not None:
        return _described(model, _MODELS) | {"fit": _described_fit(model.fit)}
    return _described(model, _MODELS)


def needs_version_4(objective: Objective, model: DisturbanceModel) -> bool:
    """Whether release 0.3 would not understand them."""
    if described_objective(objective)["type"] not in _TYPES_OF_VERSION_3:
        return True
    return any(map(_is_new_in_version_4, parts_of(model)))


def _is_new_in_version_4(model: DisturbanceModel) -> bool:
    if isinstance(model, InstantaneousBound) and isinstance(model.epsilon, np.ndarray):
        return len(thin_factor(model.epsilon).T) < len(model.epsilon)
    description = described_model(model)
    has_new_fit = {"block", "rows"} & set(description.get("fit") or {})
    return bool(has_new_fit) or description["type"] not in _TYPES_OF_VERSION_3


def _described_fit(fit: Linearisation | PathFits) -> dict[str, Any]:
    """Without the fields of version 4, if it does not use them."""
    described = attrs.asdict(fit)
    if isinstance(fit, PathFits) or fit.others:
        return described
    del described["others"], described["is_faint"]
    if fit.block == 1 and not fit.bridged and fit.start not in (SWITCHED, WARM):
        del described["block"], described["bridged"]
    return described


def built_model(description: dict[str, Any]) -> DisturbanceModel:
    """The inverse of `described_model`, with a `CustomModel` for a user's own."""
    if description["type"] == "Intersection":
        parts = [each for part in description["parts"] for each in parts_of(built_model(part))]
        if len(parts) < 2:
            raise DataError("its intersection has fewer than two parts.")
        return Intersection(tuple(parts))
    if description["type"] == "Intervals":
        low = _with_infinity(description["low"], -math.inf)
        return Prior.from_intervals(low, _with_infinity(description["high"]))
    if (ellipsoid := description.get("ellipsoid")) is not None:
        return Prior.from_ellipsoid(_built_ellipsoid(ellipsoid))
    if (fit := description.get("fit")) is not None:
        description = description | {"fit": _built_fit(fit)}
    model: DisturbanceModel = _built(description, _MODELS)
    return model


def stands_for(stored: DisturbanceModel, given: DisturbanceModel) -> bool:
    """Whether a user's model may take the place of the one that a file holds."""
    if isinstance(stored, CustomModel):
        return True
    ours = parts_of(stored)
    theirs = parts_of(given)
    if len(ours) != len(theirs):
        return False
    return all(isinstance(a, CustomModel) or a == b for a, b in zip(ours, theirs, strict=True))


def _built_ellipsoid(description: dict[str, Any]) -> MatrixEllipsoid:
    """With its factors, which stay accurate where ``P`` does not."""
    center = checks.matrix(description["center"], "center")
    rows, columns = center.shape
    shapes = {"P": rows, "left": rows, "Q": columns, "right": columns}
    stored = {k: checks.matrix(description[k], k, (size, size)) for k, size in shapes.items()}
    again = from_factors(MatrixEllipsoid, center, stored["left"], stored["right"])
    for name, ours in [("P", again.P), ("Q", again.Q)]:
        if not np.allclose(ours, stored[name], rtol=0, atol=_ROUNDING * np.abs(ours).max()):
            raise DataError(f"the {name} of its ellipsoid does not match its factors.")
    return assembled(
        MatrixEllipsoid,
        center=center,
        P=stored["P"],
        Q=stored["Q"],
        _left=stored["left"],
        _right=stored["right"],
    )


def _built_fit(fit: dict[str, Any]) -> Linearisation | PathFits:
    if "rows" not in fit:
        return _built_linearisation(fit)
    return PathFits(tuple(tuple(map(_built_linearisation, row)) for row in fit["rows"]))


def _built_path(path: dict[str, Any]) -> Path:
    terms, delay = (checks.integer(path[name], name, least=0) for name in ("terms", "delay"))
    return Path(path["denominator"], terms, delay, path["start"])


def _built_linearisation(fit: dict[str, Any]) -> Linearisation:
    return Linearisation(
        fit["denominator"],
        checks.integer(fit["terms"], "terms"),
        Whitening(**fit["whitening"]),
        fit["start"],
        checks.integer(fit["skipped"], "skipped", least=0),
        fit["hums"],
        # Version 3 has none of these.
        checks.integer(fit.get("block", 1), "block"),
        checks.flag(fit.get("bridged", False), "bridged"),
        tuple(map(_built_path, fit.get("others", ()))),
        checks.flag(fit.get("is_faint", False), "is_faint"),
    )


def _arguments(kind: type) -> list[str]:
    return list(inspect.signature(kind).parameters)


def _described(value: object, kinds: Sequence[type]) -> dict[str, Any]:
    """As the nearest of ``kinds`` among its classes."""
    kind = next((kind for kind in type(value).__mro__ if kind in kinds), None)
    if kind is None:
        raise DataError(f"{type(value).__name__} is not among the types that a file can hold.")
    described: dict[str, Any] = {"type": kind.__name__}
    for name in _arguments(kind):
        argument = getattr(value, name)
        if name in _MAY_BE_INFINITE:
            argument = _with_null(argument)
        described[name] = argument
    return described


def _built(description: dict[str, Any], kinds: Sequence[type]) -> Any:
    kind = {kind.__name__: kind for kind in kinds}.get(description["type"])
    if kind is None:
        raise DataError(f"the type {description['type']!r} is unknown.")
    arguments = {name: description[name] for name in _arguments(kind)}
    for name in _MAY_BE_INFINITE & set(arguments):
        arguments[name] = _with_infinity(arguments[name])
    return kind(**arguments)


def _with_null(value: float | Array) -> Any:
    return np.where(np.isinf(value), np.array(None), value).tolist()


def _with_infinity(value: Any, infinity: float = math.inf) -> Any:
    if isinstance(value, list):
        return [_with_infinity(item, infinity) for item in value]
    return infinity if value is None else value
