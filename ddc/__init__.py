"""Certified controllers from noisy measurements.

A `Dataset` holds measurements, and a `DisturbanceModel` says what is known of their noise. Together
they define the `ConsistentSet` of plants. A `RobustStabilizer` finds a `Controller` whose
`Certificate` proves an objective for all of those plants. `tune` makes these choices for a log of
inputs and outputs.

The package has two halves. The modules here are the *framework*: the paper's method, its proof and
its search. ``_rigs`` reads logs, fits, tunes and diagnoses, and is reached through ``logs``,
``tuning`` and ``diagnosis``.

References
----------
Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data" (2021, arXiv
2103.08629).
"""

from ddc import _released, benchmarks, plants, plot
from ddc.certificate import Certificate
from ddc.consistent_set import ConsistentSet
from ddc.constraints import QuadraticConstraint
from ddc.controller import Controller
from ddc.dataset import Dataset
from ddc.diagnosis import Diagnosis, diagnose
from ddc.disturbance import BoxBound, DisturbanceModel, EnergyBound, InstantaneousBound
from ddc.ellipsoid import MatrixEllipsoid
from ddc.errors import (
    DataError,
    DataWarning,
    DdcError,
    InconsistentDataError,
    InfeasibleError,
    SolverError,
)
from ddc.logs import read_log
from ddc.measurement import MeasurementBound
from ddc.memory import Memory
from ddc.objectives import (
    H2,
    LQR,
    FastestDecay,
    HInfinity,
    PolesWithin,
    Stability,
    Tracking,
    WithinLimits,
)
from ddc.pid import PID
from ddc.prior import Prior
from ddc.regions import ConfidenceRegion, OutputErrorRegion
from ddc.solver import Solver
from ddc.stabilizer import RobustStabilizer
from ddc.system import LinearSystem
from ddc.tuning import tune

__all__ = [
    "H2",
    "LQR",
    "PID",
    "BoxBound",
    "Certificate",
    "ConfidenceRegion",
    "ConsistentSet",
    "Controller",
    "DataError",
    "DataWarning",
    "Dataset",
    "DdcError",
    "Diagnosis",
    "DisturbanceModel",
    "EnergyBound",
    "FastestDecay",
    "HInfinity",
    "InconsistentDataError",
    "InfeasibleError",
    "InstantaneousBound",
    "LinearSystem",
    "MatrixEllipsoid",
    "MeasurementBound",
    "Memory",
    "OutputErrorRegion",
    "PolesWithin",
    "Prior",
    "QuadraticConstraint",
    "RobustStabilizer",
    "Solver",
    "SolverError",
    "Stability",
    "Tracking",
    "WithinLimits",
    "benchmarks",
    "diagnose",
    "plants",
    "plot",
    "read_log",
    "tune",
]

_released.forward_moved_names()
