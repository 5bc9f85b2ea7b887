"""The general route: linear matrix inequalities, written in PICOS."""
