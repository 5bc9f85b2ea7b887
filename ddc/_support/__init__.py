"""Validation, linear algebra, rationals, files and optional imports.

Nothing here knows of plants or controllers, so every other layer may use it.
"""
