"""From a log to a design, with no choices left to the user.

The data pass once through five steps, which ``_tune`` calls in turn:

clean
    ``_identification.faults`` finds the rows to leave out, and ``_sampling`` chooses the stride.
fit, compare
    ``_identification.verdict`` gives the best fit, and its *rivals*: the other plants that explain
    the log about as well, at any resolution. ``_signs`` settles the sign of their gain.
design
    ``_pid`` and ``_optimal`` look for the law with the least load error that ``_judge`` accepts.
prove
    ``_prover`` has it certified for one of the ``_regions``. ``_notes`` says what else to know.

``_refusals`` lists the points at which a log is refused, and words each refusal.
"""

from ddc.tuning._tune import tune

__all__ = ["tune"]
