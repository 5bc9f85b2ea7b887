"""From a log to a design, with no choices left to the user."""

from ddc.tuning._tune import tune

__all__ = ["tune"]
