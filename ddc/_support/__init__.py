"""Validation, linear algebra, rationals, files and optional imports."""
