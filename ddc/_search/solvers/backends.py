"""PICOS and CVXOPT, imported on first use: only a semidefinite program needs them."""

import importlib
from typing import Any


class _OnDemand:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):  # Introspection must not set off the import.
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


picos: Any = _OnDemand("picos")
cvxopt: Any = _OnDemand("cvxopt")
