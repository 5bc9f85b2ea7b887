"""The shortcut: Riccati equations in place of the LMI.

For fixed multipliers the constraints add up to one, and the design is a linear-quadratic game. That
takes time like ``n³``, and the LMI like ``n⁶``. The multipliers are only guessed, so a failure here
is never a verdict.
"""
