"""The forms in which a controller leaves the library.

``running`` and ``c_header`` run it, ``summary`` and ``pid_settings`` describe it, and ``storage``
and ``values`` save it. All but the last two read it through ``design``.
"""
