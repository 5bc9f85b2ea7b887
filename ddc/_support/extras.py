"""Optional dependencies, imported where they are used.

``import ddc`` then works without any of them, and a missing one is reported with the command that
installs it.
"""

import importlib
import sys
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import ``module``, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}. Install it with `pip install {package}`, or with "
            f'`pip install ".[{extra}]"` in a checkout of ddc.'
        ) from error


def is_watched() -> bool:
    """Whether a progress bar would reach a notebook or a terminal, as opposed to a log file."""
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", lambda: False)()
