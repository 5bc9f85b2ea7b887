"""The check: all that a guarantee rests on. Nothing here searches, or calls a solver.

Read it in this order, beside docs/method.rst:

``claim``
    The numbers of a `Certificate`, for each part of its objective and each group of its premise.
``dynamics``
    The loop that they speak of.
``conditions``, ``symbols``
    What every proof says of the premise, and the letters that this gives an objective.
``goals``
    For each objective, its own conditions in those letters.
``widening``
    The room that a bound is given for rounding, and the limit on that room.
``check``, ``moment``
    How the conditions are decided, and the one sum over the samples.
``interval``, ``exact``
    The two arithmetics.
"""
