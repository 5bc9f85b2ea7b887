"""Independent statements of the mathematics, written as plainly as possible."""

import warnings
from fractions import Fraction

import numpy as np
import picos

import ddc


class Windows(ddc.DisturbanceModel):
    def __init__(self, energy):
        self.energy = energy

    def constraints(self, data):
        starts = range(0, len(data), 50)
        return [ddc.QuadraticConstraint(self.energy, data[t : t + 50]) for t in starts]


def models(epsilon):
    return [
        ddc.InstantaneousBound(epsilon),
        ddc.InstantaneousBound(epsilon, tighten=False),
        ddc.EnergyBound.per_sample(epsilon),
        Windows(50 * epsilon),
    ]


def is_certified(model, data, *objective, **options):
    try:
        return ddc.RobustStabilizer(model, *objective, **options).design(data).decay_rate < 1
    except ddc.InfeasibleError:
        return False


def spectral_radius(plant, gain):
    return np.abs(np.linalg.eigvals(plant.A + plant.B @ gain)).max()


def rescaled(data, states=1.0, inputs=1.0):
    x, u = np.reshape(states, (-1, 1)), np.reshape(inputs, (-1, 1))
    return ddc.Dataset(x * data.states, u * data.inputs, x * data.next_states)


def _solve(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(solver="qics", max_iterations=100, primals=None)


def _weighted(matrices, tau):
    flat = picos.Constant("N", np.array([M.ravel() for M in matrices]).T)
    return (flat * tau).reshaped(matrices[0].shape)


def _vectors(data):
    return np.vstack([data.next_states, -data.states, -data.inputs])


def printed_margin(data, epsilon, energy):
    """The largest beta in the paper's LMI at tr P = 1. Positive means feasible."""
    n, m, T = data.n_states, data.n_inputs, len(data)
    V = np.vstack([_vectors(data), np.zeros((n, T))])
    bound = np.diag([epsilon] * n + [0] * (2 * n + m))
    N = [T * bound - V @ V.T] if energy else [bound - np.outer(v, v) for v in V.T]
    P, Y = picos.SymmetricVariable("P", n), picos.RealVariable("Y", (m, n))
    beta, tau = picos.RealVariable("beta"), picos.RealVariable("tau", len(N), lower=0)
    rows = [[P - beta * picos.I(n), 0, 0, 0], [0, -P, -Y.T, 0], [0, -Y, 0, Y], [0, 0, Y.T, P]]
    problem = picos.Problem()
    problem.add_constraint(picos.block(rows, shapes=[(n, n, m, n)] * 2) - _weighted(N, tau) >> 0)
    problem.add_constraint(picos.trace(P) == 1)
    problem.maximize = beta
    _solve(problem)
    return beta.value


def printed_log_size(data, epsilon):
    """The logarithm of the size that the paper's log-det problem gives."""
    n, p = data.n_states, data.n_states + data.n_inputs
    V = np.vstack([_vectors(data), np.zeros((p, len(data)))])
    N = [np.outer(v, v) - np.diag([epsilon] * n + [0] * 2 * p) for v in V.T]
    A, B = picos.SymmetricVariable("A", p), picos.RealVariable("B", (p, n))
    tau, root = picos.RealVariable("tau", len(N), lower=0), picos.RealVariable("root")
    rows = [[-picos.I(n), B.T, B.T], [B, A, 0], [B, 0, -A]]
    problem = picos.Problem()
    problem.add_constraint(picos.block(rows, shapes=[(n, p, p)] * 2) - _weighted(N, tau) << 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.add_constraint(picos.DetRootN(A) >= root)
    problem.maximize = root
    _solve(problem)
    return -n / 2 * np.linalg.slogdet(A.np2d)[1]


def full_optimum(data, epsilon, tighten, C, D, norm):
    """The best H2 or H-infinity norm, with a multiplier on every sample and no conditioning."""
    n, m, k = data.n_states, data.n_inputs, len(C)
    P, Y = picos.SymmetricVariable("P", n), picos.RealVariable("Y", (m, n))
    tau, X = picos.RealVariable("tau", len(data), lower=0), picos.SymmetricVariable("X", k)
    R = picos.SymmetricVariable("R", n) if tighten else picos.Constant("R", np.zeros((n, n)))
    G = _weighted([np.outer(v, v) for v in _vectors(data).T], tau)
    top = P - picos.I(n) - (epsilon * picos.sum(tau) - picos.trace(R)) * picos.I(n) - R
    lift = picos.Constant("lift", np.eye(2 * n + m)[:, :n])
    F = picos.Constant("zero", np.zeros((n, n))) // P // Y
    H = picos.Constant("C", C) * P + picos.Constant("D", D) * Y
    problem, Gamma = picos.Problem(), G + lift * top * lift.T
    if tighten:
        problem.add_constraint(G - lift * R * lift.T >> 0)
    if norm is ddc.H2:
        problem.add_constraint(picos.block([[Gamma, F], [F.T, P]]) >> 0)
        problem.add_constraint(picos.block([[X, H], [H.T, P]]) >> 0)
        problem.minimize = picos.trace(X)
    else:
        square = picos.RealVariable("square")
        rows = [[Gamma, F, 0], [F.T, P, H.T], [0, H, square * picos.I(k)]]
        problem.add_constraint(picos.block(rows) >> 0)
        problem.minimize = square
    _solve(problem)
    return np.sqrt(problem.value)


def _rational(array):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(array, dtype=float))


def _is_definite(M):
    while len(M):
        if M[0, 0] <= 0:
            return False
        M = M[1:, 1:] - np.outer(M[1:, 0], M[0, 1:]) / M[0, 0]
    return True


def literal_check(certificate, data, epsilon):
    """Conditions (a) and (b) of the manual for a scalar bound, in fractions."""
    n, V = data.n_states, _rational(_vectors(data))
    P, R, tau = map(_rational, (certificate.lyapunov, certificate.slack, certificate.multipliers))
    L, eye = _rational(np.vstack([np.eye(n), certificate.gain])), _rational(np.eye(n))
    a = (V * tau) @ V.T
    a[:n, :n] -= R
    b = a.copy()
    spent = tau.sum() * Fraction(epsilon) - np.trace(R)
    b[:n, :n] += Fraction(certificate.decay_rate) ** 2 * P - spent * eye
    b[n:, n:] -= L @ P @ L.T
    return (
        min(tau) >= 0 and _is_definite(P) and _is_definite(b) and (not R.any() or _is_definite(a))
    )
