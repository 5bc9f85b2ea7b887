"""Measured logs: delimited text, workbooks, saved arrays and data frames.

``_reader`` hands a source to the module for its format. Each of those returns a ``_columns.Table``
of the columns that were asked for. ``_trajectories`` then decides which rows follow one another,
with the help of ``_clock`` and ``_period``, and on request after ``_resampling``.

Text files and sheets are both grids of cells. They share ``_layout``, which finds the table, and
``_grid``, which reads it.
"""

from ddc._rigs.logs._reader import read_log

__all__ = ["read_log"]
