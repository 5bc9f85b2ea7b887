"""Semidefinite programs, and the routes to CVXOPT and other solvers."""
