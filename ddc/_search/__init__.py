"""The search for candidates. A fault here can lose a certificate, but cannot make a false one.

``combination`` is the way in. It finds one gain for all parts of an objective, and asks
``synthesis`` for the proof of each. That passes through these:

``specification``
    The user's choices, applied to the data.
``rounding``, ``conditioning``, ``term_builder``, ``terms``
    The constraints, in coordinates that suit a solver.
``consistency``
    A *witness*: one plant that meets them all.
``problem``, ``gains``, ``loop``
    The loops to choose among, and what one of them promises.
``objectives``
    For each objective, how to find candidates. It uses the shortcut in ``riccati``, or the linear
    matrix inequality (LMI) in ``lmi``, which goes to ``solvers``.
``refusals``, ``conflicts``
    Why there is no certificate, in words.
"""
