"""The general route: linear matrix inequalities (LMIs), written in PICOS.

``sprocedure`` states the inequality, and ``search`` finds its solutions. ``joint`` looks for one
gain for several goals. ``outer`` and ``block_fit`` answer questions about the consistent set. All
but ``paper`` solve on a few constraints at a time, as ``working_set`` explains.
"""
