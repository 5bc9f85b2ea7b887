"""What a law does to one known plant. It guides and informs, and proves nothing.

``frequency`` serves the search in `tune`, which tries thousands of laws. ``feedback``, ``margins``
and ``replay`` serve the printed summary and the report, which describe one.
"""
