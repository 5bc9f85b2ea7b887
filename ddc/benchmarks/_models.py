"""The disturbance models of a study, under their labels.

A study varies the true bound, so a model may be given as a function of it. That also lets a study
state a bound that is looser or sharper than the truth.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from ddc._support.wording import named
from ddc.disturbance import BoxBound, DisturbanceModel, EnergyBound, InstantaneousBound, parts_of
from ddc.errors import DataError
from ddc.measurement import MeasurementBound

T = TypeVar("T")
Model = DisturbanceModel | Callable[[float], DisturbanceModel]


def untightened(epsilon: float) -> InstantaneousBound:
    return InstantaneousBound(epsilon, tighten=False)


STANDARD: Mapping[str, Model] = {
    "energy": EnergyBound.per_sample,
    "instantaneous": untightened,
    "tightened": InstantaneousBound,
}


class Labelled(Mapping[str, T]):
    """A read-only mapping that, unlike ``MappingProxyType``, can be pickled."""

    def __init__(self, items: Mapping[str, T]) -> None:
        self._models = dict(items)

    def __getitem__(self, label: str) -> T:
        return self._models[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        return f"<{', '.join(self)}>"


class Models(Labelled[Model]):
    """Those of a list are labelled by their names."""

    def __init__(self, models: Mapping[str, Model] | Iterable[Model]) -> None:
        if isinstance(models, Mapping):
            self._models = dict(models)
        else:
            lone = isinstance(models, str) or not isinstance(models, Iterable)
            self._models = _labelled([models] if lone else models)
        if not self._models:
            raise DataError("models is empty; give at least one disturbance model.")
        for label, model in self._models.items():
            if not isinstance(label, str):
                raise DataError(f"The keys of models must be strings, not {label!r}.")
            if not isinstance(model, DisturbanceModel) and not callable(model):
                raise DataError(
                    "models must hold disturbance models, or functions from epsilon to one such "
                    f"as ddc.InstantaneousBound, not {model!r}."
                )


def stated(label: str, model: Model, epsilon: float) -> DisturbanceModel:
    """What an entry of ``models`` says about noise whose true bound is ``epsilon``."""
    if isinstance(model, DisturbanceModel):
        return model
    try:
        made = model(epsilon)
    except Exception as error:
        raise DataError(
            f"models[{label!r}] failed for epsilon {epsilon:g} ({type(error).__name__}: {error}). "
            "It must be a disturbance model, or a function from epsilon to one."
        ) from error
    if not isinstance(made, DisturbanceModel):
        raise DataError(f"models[{label!r}] must return a disturbance model, not {made!r}.")
    return made


def simulated(
    models: Iterable[DisturbanceModel], epsilon: float
) -> InstantaneousBound | BoxBound | MeasurementBound:
    """The noise of an experiment: on the sensor or in a box if a model says so; else in a ball."""
    parts = (part for model in models for part in parts_of(model))
    stated = (part for part in parts if isinstance(part, BoxBound | MeasurementBound))
    return next(stated, InstantaneousBound(epsilon))


def _labelled(models: Iterable[Any]) -> dict[str, Model]:
    found: dict[str, Model] = {}
    for position, model in enumerate(models):
        name = _name(model)
        found[f"{name} [{position}]" if name in found else name] = model
    return found


def _name(model: Any) -> str:
    if isinstance(model, functools.partial):
        given = [*map(repr, model.args), *(f"{k}={v!r}" for k, v in model.keywords.items())]
        return f"{_name(model.func)}({', '.join(given)})"
    if hasattr(model, "__qualname__"):
        return str(model.__qualname__).rpartition("<locals>.")[2]
    return named(model).rpartition("<locals>.")[2]
