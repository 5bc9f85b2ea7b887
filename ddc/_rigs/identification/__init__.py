"""Which plants explain a log, and how well. This guides a design, and is no part of its proof.

A log becomes three values in turn:

``experiment``
    What kind of log it is. ``causality`` and ``signals`` tell how the input was made, a ``scan``
    gives first guesses, and ``plain`` fits two lags and a dead time.
``resolution``
    The ranked fits at one resolution, from two families. ``one_step`` is least squares on a
    memory's regression, and serves unstable plants and several signals. ``output_error`` fits a
    single loop by simulation. ``remainder`` tests what the input still explains of an error.
``verdict``
    The plants that could be the rig, over all resolutions.

A log with loads or several loops has a path from each signal to each output. ``superposition`` fits
them all at once, plainly, and ``paths`` then gives each the verdict of a single loop.
``path_trials`` chooses the fit that stands for each.

``region_fits`` makes the fit of an `OutputErrorRegion` for a given memory.

Before that, ``faults`` and ``spikes`` find the rows to leave out.
"""
