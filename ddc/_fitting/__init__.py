"""Least squares and minimax fits."""
