"""Least squares and minimax fits.

``regression`` gives the plant and the coordinates that every design starts from. ``minimax`` finds
the plant whose largest residual is smallest, which tells whether any plant meets a bound on every
step.
"""
