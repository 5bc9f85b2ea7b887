"""What ddc raises and warns about.

The kinds differ in what the caller should do: mend the input, doubt the premise, record better
data, or try another solver.
"""

__all__ = [
    "DataError",
    "DataWarning",
    "DdcError",
    "InconsistentDataError",
    "InfeasibleError",
    "SolverError",
]


class DdcError(Exception):
    """The base class of every error that ddc raises."""


class DataError(DdcError, ValueError):
    """An array, file or argument cannot be used."""


class InconsistentDataError(DdcError):
    """No plant explains the data within the bound, so any certificate would be vacuous.

    The message gives the smallest bound that fits.
    """


class InfeasibleError(DdcError):
    """No certificate exists for this method.

    The message says whether that is final or the test is only sufficient. From `tune`, it means
    that the log or the law failed one of its tests, and the message says which.
    """


class SolverError(DdcError):
    """The solver failed, or its answer did not verify. This says nothing about feasibility."""


class DataWarning(UserWarning):
    """Something was read or dropped in a way that you might not expect."""
