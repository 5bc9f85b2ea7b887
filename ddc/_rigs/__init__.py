"""The half of ddc that is for real rigs. It uses the framework, and the framework never uses it.

``logs``
    From a file to a `Dataset`.
``identification``
    From a dataset to the plants that could be the rig.
``tuning``
    From those to a proved controller.
``diagnosis``
    What is wrong with a log, and which calls mend it.
"""
