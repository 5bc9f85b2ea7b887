"""From a log to a design, with no choices left to the user.

The data pass once through these steps, which ``_steps`` calls in turn:

clean
    ``identification.faults`` finds the rows to leave out, and ``_sampling`` chooses the stride.
fit, compare
    ``identification.verdict`` gives the best fit, and its *rivals*: the other plants that explain
    the log about as well, at any resolution. ``_signs`` settles the sign of their gain.
design
    ``_design`` has ``_pid`` or ``_optimal`` look for the law with the least load error that
    ``_judge`` accepts. ``_pid_search`` is for one loop, and ``_loop_search`` for several.
prove
    ``_prover`` has it certified for one of the ``_regions``.
finish
    ``_notes`` and ``_pairing`` say what else to know, and ``_feedforward`` adds that of the loads.

``_refusals`` lists the points at which a log is refused, and words each refusal.
"""

from ddc._rigs.tuning._tune import tune

__all__ = ["tune"]
