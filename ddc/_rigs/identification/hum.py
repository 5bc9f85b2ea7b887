"""Steady sines in the error of a simulation, such as the mains leave on a sensor.

They show as narrow lines in the periodogram. A fit takes them as further regressors, since a model
of the noise would need many parameters for so sharp a line.
"""

import numpy as np

from ddc._premise.simulation import MOST_HUMS, Simulation
from ddc._support.values import Array

# A line stands this many times above the median of the spectrum around it. Noise does so with a
# probability of 2⁻³⁰ at each frequency.
_LINE = 30.0
_AROUND = 31
# A sine with fewer periods in the log cannot be told from wander.
_LEAST_PERIODS = 8
# The spectrum is interpolated by this factor, to find a frequency between two of its lines.
_PADDING = 8


def frequencies(simulation: Simulation) -> tuple[float, ...]:
    """The strongest lines of the longest episode, but for those that its input has too."""
    ends = np.cumsum([len(episode) for episode in simulation.episodes])
    longest = int(np.argmax(np.diff(ends, prepend=0)))
    episode = simulation.episodes[longest]
    rows = np.arange(ends[longest] - len(episode), ends[longest])
    if len(episode) < 4 * _AROUND:
        return ()
    noise = _spectrum(np.interp(rows, simulation.rows, simulation.noise))
    inputs = _spectrum(episode.inputs[0])
    is_line = (noise > _LINE * _floor(noise)) & (inputs <= _LINE * _floor(inputs))
    is_line[: _LEAST_PERIODS * _PADDING] = False
    is_line[1:-1] &= (noise[1:-1] > noise[:-2]) & (noise[1:-1] >= noise[2:])
    found: list[int] = []
    for j in np.flatnonzero(is_line[:-1])[np.argsort(-noise[:-1][is_line[:-1]])].tolist():
        # The window gives each line side lobes.
        if len(found) < MOST_HUMS and all(
            abs(j - other) > _AROUND * _PADDING / 2 for other in found
        ):
            found.append(j)
    return tuple(sorted(np.pi * _summit(noise, j) / (len(noise) - 1) for j in found))


def _spectrum(signal: Array) -> Array:
    windowed = (signal - signal.mean()) * np.hanning(len(signal))
    return np.asarray(np.abs(np.fft.rfft(windowed, _PADDING * len(signal))) ** 2)


def _floor(spectrum: Array) -> Array:
    from scipy.ndimage import median_filter

    medians = median_filter(spectrum[::_PADDING], _AROUND, mode="mirror")
    return np.asarray(np.repeat(medians, _PADDING)[: len(spectrum)])


def _summit(spectrum: Array, j: int) -> float:
    """That of the parabola through a peak and its two neighbours."""
    left, middle, right = spectrum[j - 1 : j + 2]
    return float(j + (left - right) / (2 * (left - 2 * middle + right)))
