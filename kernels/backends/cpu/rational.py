"""A transfer function as a short rational function in each octave, which is faster than its table.

The coefficients of all eight octaves sit in registers, so no sample reads memory for them.
"""

from functools import lru_cache

import numpy as np

from duolux.calibration.base.types import Floats
from duolux.kernels.backends.cpu.jit import inline
from duolux.kernels.backends.cpu.lanes import LANES, Lanes, load, of_octave
from duolux.kernels.passes.memory import Array

Fit = tuple[Lanes, ...]

_OCTAVES = 8
_OFFSET, _GAIN = np.float32(2.0**-_OCTAVES), np.float32(1 - 2.0 ** (1 - _OCTAVES))
"""They move the signals from 0 to 1 into those octaves."""
_TOLERANCE = 5e-5
_FLOOR = 1.2e-3
"""The signal of the first code above black at 10 bits. Errors below it count a hundredth."""
_POINTS, _ROUNDS = 64, 24
_NO_FIT = np.empty(0, np.float32)


@lru_cache(maxsize=8)
def fitted(table: bytes) -> Array:
    """a to e in each octave, so that (s (as² + bs + c) / (s² + ds + e))² is a `Coding.transfer`.

    It is empty unless that is within 0.005% at every knot. PQ and power laws fit, and curves
    with a joint do not.
    """
    light = np.frombuffer(table, np.float32)[::2].astype(float)
    signal, first = np.linspace(0, 1, len(light)), int(_FLOOR * len(light))
    if light[0] != 0 or light[1:].min() <= 0:
        return _NO_FIT
    allowed = _TOLERANCE * np.where(light < light[first], 100 * light[first], light)
    octaves = np.floor(np.log2(_OFFSET + _GAIN * signal))
    fit = np.empty((5, LANES), np.float32)
    for octave in range(-_OCTAVES, 0):
        knots = (octaves == octave) & (signal > 0)
        piece = _piece(signal[knots], light[knots], allowed[knots])
        if piece is None:
            return _NO_FIT
        fit[:, (octave - 1) % _OCTAVES :: _OCTAVES] = piece[:, None]
    return fit.reshape(-1)


def _piece(signal: Floats, light: Floats, allowed: Floats) -> Array | None:
    """Least squares on s P - √light Q, reweighted each round towards the least worst error."""
    some = np.unique(np.linspace(0, len(signal) - 1, _POINTS).astype(int))
    s, root, at = signal[some], np.sqrt(light[some]), signal.astype(np.float32)
    system = np.column_stack([s**3, s**2, s, -root * s**2, -root * s])
    emphasis, below = root / allowed[some], np.ones(len(signal))
    for attempt in range(_ROUNDS):
        weights = emphasis / (np.abs(below[some]) + 1e-30)
        scale = np.abs(system * weights[:, None]).max(axis=0)
        found = np.linalg.lstsq(system * weights[:, None] / scale, root * weights)[0] / scale
        with np.errstate(all="ignore"):
            a, b, c, d, e = piece = (np.append(found[[0, 1, 2, 4]], 1) / found[3]).astype("f")
            below = (at + d) * at + e
            error = np.abs((at * ((a * at + b) * at + c) / below) ** 2 - light) / allowed
        if error.max() < 1 and (below * e > 0).all():
            return piece
        if attempt > 3:  # By then the denominator has settled.
            emphasis *= (np.nan_to_num(error[some] / error[some].max()) + 0.05) ** 0.4
    return None


@inline
def in_registers(fit: Array) -> Fit:
    at = LANES
    return load(fit, 0), load(fit, at), load(fit, 2 * at), load(fit, 3 * at), load(fit, 4 * at)


@inline
def root_of_light(fit: Fit, s: Lanes) -> Lanes:
    """The square root of the light of a signal from 0 to 1."""
    at = _GAIN * s + _OFFSET
    above = (of_octave(fit[0], at) * s + of_octave(fit[1], at)) * s + of_octave(fit[2], at)
    return s * above / ((s + of_octave(fit[3], at)) * s + of_octave(fit[4], at))
