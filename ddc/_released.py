"""The forwarders that keep released names working. No other module may import against the layers.

Two methods of the framework need fits from the rigs' half. And some names have moved since a
release, whose programs and pickles still look for them in the old place.
"""

import importlib
import sys
import types
from typing import Any

# For each module that a release had: the names that have left it, and where they are now.
MOVED = {
    "ddc.disturbance": {"ConfidenceRegion": "ddc.regions", "OutputErrorRegion": "ddc.regions"},
    "ddc.logs._reader": {"read_log": "ddc.logs"},
    "ddc.tuning._tune": {"tune": "ddc.tuning"},
    "ddc._export.storage": {"CustomModel": "ddc._export.values"},
    "ddc._stack": {"Stack": "ddc._premise.stack"},
    "ddc._storage": {"CustomModel": "ddc._export.values"},
}


def forward_moved_names() -> None:
    """Call it once the package has been imported."""
    for old, names in MOVED.items():
        module = sys.modules.setdefault(old, types.ModuleType(old))
        for name, new in names.items():
            setattr(module, name, getattr(importlib.import_module(new), name))
        if hasattr(module, "__all__"):
            module.__all__.extend(names)


def best_memory(data: Any) -> Any:
    """For `Memory.fit`."""
    from ddc._rigs.identification.one_step import best_memory

    return best_memory(data)


def region_fit(data: Any, stored: Any) -> Any:
    """For an `OutputErrorRegion` that has no fit yet, or one from another log."""
    from ddc._rigs.identification.region_fits import suited

    return suited(data, stored)
