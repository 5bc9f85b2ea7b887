"""Where release 0.1 kept what ``constraints(data)`` returned. Its pickles name this module."""

from ddc._premise.stack import Stack

__all__ = ["Stack"]
