"""Which plants explain a log, and how well. This guides a design, and is no part of its proof.

``comparison`` is the way in. It ranks the fits of two families:

``one_step``
    Least squares on a memory's regression. It serves unstable plants and several signals.
``output_error``
    Fits by simulation, for one input and one output. They start from a ``scan``.

``remainder`` tests what the input still explains of the best fit's error. ``causality`` and
``signals`` tell how the input was made, and ``spikes`` finds wild samples.
"""
