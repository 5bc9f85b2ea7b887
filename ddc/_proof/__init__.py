"""The check: all that a guarantee rests on. Nothing here searches, or calls a solver.

Read it in this order, beside docs/method.rst:

``claim``
    The numbers of a `Certificate`, for each group of its premise.
``dynamics``, ``goals``
    The loop that they speak of, and what each objective promises of it.
``conditions``
    Every condition of the proof, by name.
``widening``
    The room that a bound is given for rounding, and the limit on that room.
``check``, ``moment``
    How the conditions are decided, and the one sum over the samples.
``interval``, ``exact``
    The two arithmetics.
"""
