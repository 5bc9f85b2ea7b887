"""The check: all that a guarantee rests on. Nothing here searches or calls a solver."""
