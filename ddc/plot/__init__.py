"""Pictures of a design, of consistent sets, of closed-loop poles and of residuals.

`report` returns a figure. The others draw on ``ax``, or on a new figure, and return the axes. Call
``ax.legend()`` to show the labels that you have given. All need matplotlib, which the ``plot``
extra installs.
"""

from ddc.plot._report import report
from ddc.plot._sets import closed_loop_poles, consistent_set, ellipsoid, residuals

__all__ = ["closed_loop_poles", "consistent_set", "ellipsoid", "report", "residuals"]
