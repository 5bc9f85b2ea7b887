"""Semidefinite programs, and the routes to CVXOPT and other solvers.

``program`` states a program and judges an answer. ``runner`` tries ``structured``, which is CVXOPT
with the linear algebra of ``normal``, and falls back on the ``stock`` solvers of PICOS.
"""
