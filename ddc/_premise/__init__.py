"""What the assumptions say about the data, as arrays. The check takes all of this as given.

``groups``, ``premise``
    The constraints of any disturbance model.
``runs``, ``timeline``, ``filters``, ``regressors``
    From a log to the transitions of a `Memory`.
``confidence``
    The constraint of a `ConfidenceRegion`.
``simulation``, ``whitening``, ``simulation_region``, ``path_region``
    That of an `OutputErrorRegion`.
``standardised``, ``wilks``, ``prediction``
    A test of whether a memory suits a log. It only warns, and is no part of a proof.
"""
