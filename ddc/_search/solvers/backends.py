"""PICOS and CVXOPT, imported on first use.

Only a semidefinite program needs them. So a saved controller can be loaded, verified and run on a
machine that has neither.
"""

import importlib
from typing import Any


class _OnDemand:
    """A module that is imported when one of its attributes is first asked for."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):  # Introspection must not set off the import.
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


picos: Any = _OnDemand("picos")
cvxopt: Any = _OnDemand("cvxopt")
