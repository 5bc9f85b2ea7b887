"""Single loops as practitioners logged them, each retold in several ways.

A real log has no true plant. But its answer should hardly move if it stops early, begins later, is
logged more slowly or has a coarser sensor. Each is judged on a *reference*: a plain fit of two lags
and a dead time, which is not the truth. The files are in the folder ``DDC_LOGS``.
"""

import warnings
from pathlib import Path

import attrs
import numpy as np
from single_loops import Process, lagging

import ddc


@attrs.frozen
class RealLoop:
    """The arguments of read_log, and the reference with its times in rows of ``period``.

    ``earlier`` is the input before a log that begins at its step. A good PI has at most ``factor``
    times the load error of the SIMC rule.
    """

    arguments: dict
    gain: float
    lags: list[float]
    delay: float
    period: float | None = None
    earlier: float | None = None
    factor: float = 2.5


def _columns(outputs: str | int, inputs: str | int, **others: object) -> dict:
    return {"outputs": outputs, "inputs": inputs} | others


# tune was developed on the first seven.
LOOPS = {
    "espresso_full.csv": RealLoop(_columns("boiler_temp_c", "heat_level"), 535, [7897, 202], 119),
    "reflow_profile.log": RealLoop(_columns(2, 4), 53.2, [9922, 57], 19),
    # SIMC is very bold on this reference.
    "level_step.mat": RealLoop(
        _columns("NiveauTank2", "PumpeRechts"), 5.68, [9476, 81], 0, factor=10
    ),
    "tec_pid.csv": RealLoop(_columns("Temperature", "Control"), -0.029, [222, 3.2], 0, earlier=0),
    "hvac_b.csv": RealLoop(_columns(2, 1, time=0, decimal=","), 0.378, [152], 21),
    "rc_square.csv": RealLoop(_columns(1, 0), 1.0, [6.1, 0.8], 1.4),
    # This reference fits poorly, so only the peak counts.
    "peltier_pid_stairs.csv": RealLoop(_columns(1, 2), 0.64, [774], 4.5, factor=np.inf),
    "prc_plc.csv": RealLoop(_columns("PV", "CV"), 2.06, [348, 13], 33),
    "heater_step.csv": RealLoop(_columns("Data", "entrada"), 31.9, [3225, 21], 2803),
    "chamber_relay2.csv": RealLoop(_columns("input", "ouput"), 1.34, [1382, 3.8], 14),
    "tclab_nd_step.csv": RealLoop(_columns("T1", "Q1"), 0.777, [150, 11], 4.4, earlier=0),
    "arduino_motor.csv": RealLoop(_columns("rpm", "pwm"), 2.78, [11.5], 0.2, earlier=0),
    "box_pi.csv": RealLoop(_columns(3, 1, time=0, resample=True), 0.188, [187, 13], 9.4, period=3),
    "sbhs_prbs.txt": RealLoop(
        _columns(3, 1, time=4, time_unit="ms", resample=True), 0.111, [16.5, 12.9], 2.3, period=1
    ),
    "ee_motor_pi.txt": RealLoop(_columns(2, 3, time=0), 1.0, [17.4], 0),
}
DEVELOPED_ON = list(LOOPS)[:7]
RETELLINGS = (
    "as logged",
    "stopped at 80%",
    "stopped at 60%",
    "begun later",
    "even rows",
    "odd rows",
    "every third row",
    "rounded",
)


def retold(folder: str | Path, name: str, retelling: str) -> tuple[ddc.Dataset, Process]:
    """The log, and its reference in the rows of that log."""
    loop = LOOPS[name]
    with warnings.catch_warnings(action="ignore", category=ddc.DataWarning):
        data = ddc.read_log(Path(folder, name), **loop.arguments)
    y, u = np.append(data.states[0], data.next_states[0, -1]), data.inputs[0]
    first, last, every = 0, len(y), 1
    if retelling.startswith("stopped"):
        last = len(y) * int(retelling[-3:-1]) // 100
    if retelling == "begun later":
        first = _later_start(u) if loop.earlier is None else 0
        last = last if first else len(y) * 9 // 10
    if retelling.endswith(("rows", "row")):
        first, every = int(retelling == "odd rows"), 2 + ("third" in retelling)
    if retelling == "rounded":
        y = np.round(y / (np.ptp(y) / 60)) * (np.ptp(y) / 60)
    y = y[first:last:every]
    told = ddc.Dataset.from_trajectory(y, u[first:last:every][: len(y) - 1])
    if loop.earlier is not None:
        told = told.after_rest(loop.earlier)
    rows = every * (1 if loop.period is None else data.dt / loop.period)
    reference = lagging([lag / rows for lag in loop.lags], loop.delay / rows)
    return told, attrs.evolve(reference, numerator=np.array([loop.gain]))


def _later_start(u: np.ndarray) -> int:
    """A tenth of the way in if the input still moves often after that, or else before it moves."""
    moves = np.flatnonzero(np.diff(u))
    return len(u) // 10 if np.count_nonzero(moves > len(u) // 10) > 3 else int(moves[0]) // 2


def simc(reference: Process) -> tuple[float, float]:
    """``kp`` and ``ti`` by Skogestad's rule, with his half rule for the second lag."""
    longest, *others = sorted(-1 / np.roots(reference.denominator).real, reverse=True)
    lag, dead = longest + sum(others) / 2, reference.delay + sum(others) / 2 + 0.5
    return lag / (2 * reference.numerator[0] * dead), min(lag, 8 * dead)
