"""The general route: linear matrix inequalities (LMIs), written in PICOS.

``sprocedure`` states the inequality, and ``search`` finds its solutions. ``outer`` and
``block_fit`` answer questions about the consistent set itself. All but ``paper`` solve on a few
constraints at a time, as ``working_set`` explains.
"""
