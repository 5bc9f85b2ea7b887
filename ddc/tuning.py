"""From a log to a design, with no choices left to the user. The code is in ``_rigs/tuning``."""

from ddc._rigs.tuning import tune

__all__ = ["tune"]
