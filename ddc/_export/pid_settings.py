"""A PID's settings in words, for typing them into a PLC or a library.

Blocks differ in where the proportional term acts, how they integrate and how they filter. The same
numbers then give another loop, so the differences are worked out on the fitted plant.
"""

import math

import attrs
import numpy as np

from ddc._analysis.feedback import Feedback
from ddc._analysis.law import Law
from ddc._analysis.margins import Margins
from ddc._export.design import Design
from ddc._proof.dynamics import Dynamics
from ddc.pid import PID

# How a block integrates matters if it changes the proportional gain by more than this share.
_NOTICEABLE = 0.01
# With this gain at high frequencies, the derivative is a plain difference.
_UNFILTERED = 1e12


def settings(design: Design, j: int) -> list[str]:
    """Both forms for the loop of input ``j``, with their units."""
    pid = design.pids[j]
    output = design.output_names[design.law.tracked[j] if design.law.tracked else 0]
    time = "rows" if design.dt is None else "dt's unit"
    standard = f"kp = {pid.kp:.4g}, ti = {pid.ti:.4g}"
    parallel = f"kp = {pid.kp:.4g}, ki = {pid.ki:.4g}"
    units = (
        f"kp is in {design.input_names[j]} per {output}; ki is that per "
        f"{'row' if design.dt is None else 'unit of time'}"
    )
    smoothing = []
    if pid.td:
        standard += f", td = {pid.td:.4g}"
        parallel += f", kd = {pid.kd:.4g}"
        units += f", and kd that times {'a row' if design.dt is None else 'the unit of time'}"
        smoothing = [
            f"The derivative is of the measurement, filtered with the time td / {pid.filter:.4g}."
        ]
    return [
        f"{standard} (standard form, in {time})",
        f"{parallel} (parallel form)",
        f"{units}.",
        *smoothing,
    ]


def in_other_blocks(design: Design, pid: PID) -> list[str]:
    """What changes if a block is not built as ddc's PID is, on the fitted plant."""
    if math.isinf(pid.ti) or not design.fitted.radius < 1:
        return []
    step = design.period or 1.0
    on_measurement, on_error = _overshoots(design.fitted, pid.ti / step)
    sentences = [
        f"With P on the measurement, as here, the overshoot is {on_measurement:.1%}. With P on the "
        f"error, as most blocks have it, the overshoot is {on_error:.1%}.",
        f"A first-order filter on the set point, with the time constant ti = {pid.ti:.4g}, removes "
        f"that difference: at each step, add {step / (step + pid.ti):.4g} of what it still lacks.",
    ]
    if pid.td:
        sentences.append(_without_filter(design, pid, step))
    if step / pid.ti > _NOTICEABLE:
        sentences.append(
            "The settings depend on how a block integrates. These are for one that adds the "
            "present error first (backward Euler). With the same ki and kd, a forward-Euler block "
            f"needs a kp of {pid.kp + pid.ki * step:.4g}, and a trapezoidal one "
            f"{pid.kp + pid.ki * step / 2:.4g}."
        )
    return sentences


def _overshoots(loop: Feedback, integral_steps: float) -> tuple[float, float]:
    """With P on the measurement and on the error, which adds ``ti`` times the response's slope."""
    response = loop.from_set_points.step(loop.horizon)[:, 0, 0]
    kicked = response + integral_steps * np.diff(response, prepend=0.0)
    return max(0.0, float(response.max()) - 1), max(0.0, float(kicked.max()) - 1)


def _without_filter(design: Design, pid: PID, step: float) -> str:
    """A sentence on a block whose derivative is a plain difference."""
    proof = design.certificate
    plain = attrs.evolve(pid, filter=_UNFILTERED)
    dynamics = Dynamics.of(
        proof.memory,
        proof.objective,
        proof.state_names or design.output_names,
        1,
        plain,
        proof.dt,
    )
    loop = Feedback(design.fitted.plant, Law.of(dynamics, dynamics.gain_of(plain, proof.dt)))
    if not loop.radius < 1:
        return "Without the derivative's filter, the loop is unstable."
    on_measurement, on_error = _overshoots(loop, pid.ti / step)
    return (
        f"Without the derivative's filter, the overshoots are {on_measurement:.1%} and "
        f"{on_error:.1%}, and the sensitivity peaks at {Margins.of_each_input(loop)[0].peak:.2f}."
    )
