"""The forms in which a controller leaves the library.

``running``, ``running_loads`` and ``c_header`` run it, with a guard that ``reach`` sizes.
``summary`` and ``pid_settings`` describe it, and ``storage`` and ``values`` save it. All but the
last two read it through ``design``.
"""
