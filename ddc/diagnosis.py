"""Why data give no certificate, and what to do about it. The code is in ``_rigs/diagnosis``."""

from ddc._rigs.diagnosis import Diagnosis, diagnose

__all__ = ["Diagnosis", "diagnose"]
