"""From a log to a design, with no choices left to the user.

The data pass once through five steps, which ``_tune`` calls in turn:

clean
    ``_cleaning`` leaves out spikes, and chooses the rows and the stride to work on.
fit, compare
    ``ddc._identification`` finds the best fit and its rivals. ``_refusals`` says why that may
    not be enough, and which experiment would be.
design
    ``_pid`` and ``_optimal`` look for the law with the least load error that ``_judge`` accepts.
prove
    `RobustStabilizer` certifies it for one of the ``_regions``. ``_notes`` says what else to know.
"""

from ddc.tuning._tune import tune

__all__ = ["tune"]
