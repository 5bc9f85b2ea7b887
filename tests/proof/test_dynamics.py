"""The loop of which a certificate speaks, against difference equations written out."""

import numpy as np
import pytest

from ddc import PID, Memory, Tracking
from ddc._proof.dynamics import Dynamics

A, B = 0.8, 0.3


def outputs_of(dynamics, gain):
    """From y = 1, with all else at rest."""
    J = dynamics.regressors(np.eye(dynamics.n + 1), 2)
    closed = (dynamics.known + dynamics.H @ [[A, B]] @ J) @ dynamics.closure(gain)
    state = np.eye(dynamics.n)[0] + np.eye(dynamics.n)[-1]
    return [(np.linalg.matrix_power(closed, t) @ state)[0] for t in range(20)]


@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize(("dt", "stride"), [(None, 1), (0.25, 1), (0.25, 6)])
def test_a_pid_behind_a_delay(delay, dt, stride):
    pid, step = PID(0.5, ti=4.0, td=0.7, filter=5), (dt or 1) * stride
    dynamics = Dynamics.of(Memory(delay=delay, stride=stride), Tracking(), ("y",), 1, pid, dt)
    y, u, integral, derivative = [1.0], [0.0] * delay, 0.0, 0.0
    for t in range(19):
        integral += step * y[t]
        change = y[t] - (y[t - 1] if t else 0)
        derivative = (pid.td / pid.filter * derivative + change) / (pid.td / pid.filter + step)
        u.append(-pid.kp * (y[t] + integral / pid.ti + pid.td * derivative))
        y.append(A * y[t] + B * u[t])
    np.testing.assert_allclose(outputs_of(dynamics, dynamics.gain_of(pid, dt)), y, atol=1e-12)
