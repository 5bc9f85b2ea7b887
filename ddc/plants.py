"""Plants from the literature.

They stand in for a rig in examples and benchmarks. Each function names the source of its numbers.
"""

from ddc.system import LinearSystem

__all__ = [
    "batch_reactor",
    "dean_laplacian",
    "fighter_aircraft",
    "four_tank_discrete",
    "inverted_pendulum_euler",
    "scalar",
    "third_order",
    "van_waarde_3state",
]


def scalar() -> LinearSystem:
    """The plant ``x⁺ = x/2 + u/2``.

    From Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data",
    Example 1.
    """
    return LinearSystem(A=[[0.5]], B=[[0.5]])


def third_order() -> LinearSystem:
    """A plant with 3 states and 2 inputs, on the edge of stability.

    From Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data",
    section 5.3.
    """
    return LinearSystem(
        A=[[0.1274, 0.1431, 0.1974], [0.3619, 0.6292, 0.4153], [0.6972, 0.1574, 0.4111]],
        B=[[0.6901, 0.9047], [0.4809, 0.603], [0.8913, 0.1478]],
    )


def batch_reactor() -> LinearSystem:
    """An unstable batch reactor: 4 states, 2 inputs.

    From De Persis and Tesi, "Formulas for data-driven control" (2020).
    """
    return LinearSystem(
        A=[
            [1.178, 0.001, 0.511, -0.403],
            [-0.051, 0.661, -0.011, 0.061],
            [0.076, 0.335, 0.56, 0.382],
            [0.0, 0.335, 0.089, 0.849],
        ],
        B=[[0.004, -0.087], [0.467, 0.001], [0.213, -0.235], [0.213, -0.016]],
        dt=0.1,
    )


def van_waarde_3state() -> LinearSystem:
    """An unstable plant with 3 states and 2 inputs.

    From van Waarde, Camlibel and Trentelman, "Data-based linear systems and control theory"
    (2025), section 6.3.2. It is also the plant of van Waarde, Camlibel and Mesbahi, "From noisy
    data to feedback controllers: nonconservative design via a matrix S-lemma".

    Warnings
    --------
    That paper's success rates do not reproduce with these matrices, and the cause is not
    established. With 20 samples and ``EnergyBound.per_sample(epsilon)``, ddc and an independent LMI
    both certify about 60% to 70% of the experiments at an ``epsilon`` of 0.5, and none at 2.4.
    """
    return LinearSystem(
        A=[[0.85, -0.038, -0.38], [0.735, 0.815, 1.594], [-0.664, 0.697, -0.064]],
        B=[[1.431, 0.705], [1.62, -1.129], [0.913, 0.369]],
    )


def fighter_aircraft() -> LinearSystem:
    """A fighter aircraft: 6 states, 2 inputs.

    From van Waarde, Camlibel and Trentelman, "Data-based linear systems and control theory"
    (2025), section 8.2.1.

    Warnings
    --------
    Van Waarde, Camlibel and Mesbahi use this plant too. Their published success rates for
    `van_waarde_3state` do not reproduce, so do not take their figures as a test of ddc.
    """
    return LinearSystem(
        A=[
            [1.0, -0.374, -0.19, -0.321, 0.056, -0.026],
            [0.0, 0.982, 0.01, 0.0, -0.003, 0.001],
            [0.0, 0.115, 0.975, 0.0, -0.269, 0.191],
            [0.0, 0.001, 0.01, 1.0, -0.001, 0.001],
            [0.0, 0.0, 0.0, 0.0, 0.741, 0.0],
            [0.0, 0.0, 0.0, 0.0, 0.0, 0.741],
        ],
        B=[[0.007, -0.003], [0.0, 0.0], [-0.043, 0.03], [0.0, 0.0], [0.259, 0.0], [0.0, 0.259]],
        dt=0.01,
    )


def inverted_pendulum_euler() -> LinearSystem:
    """An inverted pendulum, linearised and discretised by Euler's method: 2 states, 1 input.

    From De Persis and Tesi, "Formulas for data-driven control" (2020), section V-B.
    """
    return LinearSystem(A=[[1.0, 0.1], [0.98, 0.999]], B=[[0.0], [0.1]], dt=0.1)


def dean_laplacian() -> LinearSystem:
    """A slightly unstable chain of 3 nodes, each with its own input.

    The Laplacian system of Dean, Mania, Matni, Recht and Tu, from their repository
    ``modestyachts/robust-adaptive-lqr``.
    """
    return LinearSystem(
        A=[[1.01, 0.01, 0.0], [0.01, 1.01, 0.01], [0.0, 0.01, 1.01]],
        B=[[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]],
    )


def four_tank_discrete() -> LinearSystem:
    """Four coupled tanks: 4 states, 2 inputs.

    From Berberich, Köhler, Müller and Allgöwer, IEEE Transactions on Automatic Control 66(4), 2021.
    """
    return LinearSystem(
        A=[
            [0.921, 0.0, 0.041, 0.0],
            [0.0, 0.918, 0.0, 0.033],
            [0.0, 0.0, 0.924, 0.0],
            [0.0, 0.0, 0.0, 0.937],
        ],
        B=[[0.017, 0.001], [0.001, 0.023], [0.0, 0.061], [0.072, 0.0]],
    )
