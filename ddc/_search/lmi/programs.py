"""For each cost, the program whose optimum is its lowest value, in units of a known one."""

import functools
import math
from typing import Any

import numpy as np

from ddc._search.costs import Cost, CostToGo, GramianCost, PeakCost
from ddc._search.lmi.sprocedure import CAP, Frame
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import Inequality, Program, constant
from ddc._support.linalg import upper_factor
from ddc._support.values import Array


@functools.singledispatch
def program_for(cost: Cost, frame: Frame, unit: float, penalty: float) -> Program:
    """A ``penalty`` on the size of a solution bounds it where the optimum is not attained."""
    raise NotImplementedError


@program_for.register
def _gramian(cost: GramianCost, frame: Frame, unit: float, penalty: float) -> Program:
    C, D, E = _channel(cost, frame, unit)
    P, steered = frame.P, min(D.shape)
    inequalities = list(frame.inequalities(P - constant(E @ E.T), P))
    # Outputs that the gain does not reach need no variable of their own.
    total = P | constant(C[steered:].T @ C[steered:] + penalty * np.eye(len(C.T)))
    if steered:
        X, H = picos.SymmetricVariable("X", steered), _output(frame, C[:steered], D[:steered])
        inequalities.append(Inequality(picos.block([[X, H], [H.T, P]])))
        total += picos.trace(X)
    return Program(total, inequalities, penalty=penalty / CAP)


@program_for.register
def _peak(cost: PeakCost, frame: Frame, unit: float, penalty: float) -> Program:
    C, D, E = _channel(cost, frame, unit)
    P, H, square = frame.P, _output(frame, C, D), picos.RealVariable("gamma")
    corner = picos.block([[P, H.T], [H, square * picos.I(len(C))]])
    inequalities = frame.inequalities(P - constant(E @ E.T), corner)
    return Program(square + penalty * picos.trace(P), inequalities, penalty=penalty / CAP)


@program_for.register
def _cost_to_go(cost: CostToGo, frame: Frame, unit: float, penalty: float) -> Program:
    C, D, E = _channel(cost, frame, 1.0)
    P, H, steps = frame.P, _output(frame, C, D), constant(E / math.sqrt(unit))
    U = picos.SymmetricVariable("U", E.shape[1])
    inequalities = [
        *frame.inequalities(P, picos.block([[P, H.T], [H, picos.I(len(C))]])),
        Inequality(picos.block([[U, steps.T], [steps, P]])),
    ]
    return Program(picos.trace(U) + penalty * picos.trace(P), inequalities, penalty=penalty / CAP)


def _channel(cost: Cost, frame: Frame, unit: float) -> tuple[Array, Array, Array]:
    """``C``, ``D`` and ``E``, with the output ``(C P + D Y) P⁻¹ ξ`` and ``D`` triangular."""
    C, E = cost.seen(frame.root, frame.gain)
    D = cost.output[:, len(frame.root) :] @ frame.steer
    upper = upper_factor(np.hstack([D, C])) / math.sqrt(unit)
    return upper[:, D.shape[1] :], upper[:, : D.shape[1]], E


def _output(frame: Frame, C: Array, D: Array) -> Any:
    H = constant(C) * frame.P
    return H if frame.Y is None else H + constant(D) * frame.Y
