"""Certified state feedback from noisy input/state data."""

from ddc import plants
from ddc.constraints import QuadraticConstraint
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel, EnergyBound, InstantaneousBound
from ddc.ellipsoid import MatrixEllipsoid
from ddc.errors import (
    DataError,
    DataWarning,
    DdcError,
    InconsistentDataError,
    InfeasibleError,
    SolverError,
)
from ddc.system import LinearSystem
