"""Cases of which the README's tests run the first few, and ``pytest -m sweep`` the rest."""

import pytest


def swept(cases, *, quick):
    slow = pytest.mark.sweep
    return [pytest.param(case, marks=slow if k >= quick else ()) for k, case in enumerate(cases)]
