"""Measured logs: delimited text, workbooks, saved arrays and data frames."""

from ddc.logs._reader import read_log

__all__ = ["read_log"]
