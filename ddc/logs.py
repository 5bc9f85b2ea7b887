"""Reading logs as they were saved. The code is in ``_rigs/logs``."""

from ddc._rigs.logs import read_log

__all__ = ["read_log"]
