"""Blur correction, the costliest pass of a frame.

Sixteen pixels are three vectors of samples. They stay interleaved from load to store, and are split
into channels only where a pixel clips.
"""

from typing import NamedTuple

import numpy as np

from duolux.kernels.backends.cpu.encoding import corrected, law_of
from duolux.kernels.backends.cpu.jit import inline, kernel, leaf
from duolux.kernels.backends.cpu.lanes import (
    LANES,
    Lanes,
    any_above,
    channels,
    highest,
    load,
    load_some,
    lowest,
    repeat3,
    splat,
    store,
    store_codes,
    stream_codes,
)
from duolux.kernels.backends.cpu.power_law import MIN_INPUT, apply_power_law
from duolux.kernels.backends.cpu.simd import (
    Scalar,
    aligned,
    f32,
    prefetch,
    wide_vectors,
)
from duolux.kernels.backends.cpu.threads import in_bands
from duolux.kernels.passes.image import (
    BRIGHTEST,
    DARKEST,
    NOISE_SIDE,
    Backlight,
    Encoder,
)
from duolux.kernels.passes.memory import Array

_CHANNEL = np.arange(3 * LANES, dtype=np.float32) % 3
_SCALES = 3 * NOISE_SIDE
"""Where a tile's scales start in the scratch array, after its samples."""
_PREFETCH_DISTANCE = 2048
"""In samples."""
_CACHED_BYTES = 16 << 20
"""Larger codes would not stay in the cache, so they are written without reading them first."""


class EncodeCurve(NamedTuple):
    """From a transmittance t to a code: the power law of t × gain - offset, at most `top`."""

    leak_gain: Scalar
    leak_offset: Scalar
    top: Scalar
    octaves: Array
    polynomial: tuple[Scalar, ...]


def front_panel(light: Array, backlight: Backlight, encoder: Encoder, out: Array) -> None:
    leak_gain = 1 / (1 - encoder.leak)
    curve = f32(leak_gain), f32(encoder.leak * leak_gain), f32(encoder.top), *law_of(encoder)
    gain = None if encoder.gain == (1, 1, 1) else np.tile(f32(encoder.gain), LANES)
    streams = out.nbytes > _CACHED_BYTES and not (out.ctypes.data | out.strides[0]) % (2 * LANES)
    panel = curve, gain, encoder.noise, encoder.correction, streams or None  # None compiles out.
    in_bands(_front_panel, len(out), light, backlight.plane, *backlight.rows, *panel, out)


@kernel
def _front_panel(
    first: int,
    last: int,
    light: Array,
    plane: Array,
    start: Array,
    weights: Array,
    curve: tuple[Scalar, ...],
    gain: Array,
    noise: Array,
    correction: Array,
    streams: bool | None,
    out: Array,
) -> None:
    scratch, thresholds = aligned(4 * NOISE_SIDE), aligned(3 * NOISE_SIDE)
    for y in range(first, last):
        _spread_noise(noise[y % NOISE_SIDE], light.shape[2] == 1, thresholds)
        panel = EncodeCurve(*curve), gain, thresholds, correction, streams
        _row(light[y], plane[start[y] :], weights[y], scratch, *panel, out[y])


@inline
def _scales(
    plane: Array, weights: Array, first: int, count: int, leak_gain: Scalar, out: Array
) -> None:
    """leak_gain / backlight for a tile, which is four vectors."""
    a = b = c = d = splat(0.0)
    for k in range(len(weights)):
        at, weight = k * plane.shape[1] + first, weights[k]
        a = a + weight * load_some(plane, at, count)
        b = b + weight * load_some(plane, at + LANES, count - LANES)
        c = c + weight * load_some(plane, at + 2 * LANES, count - 2 * LANES)
        d = d + weight * load_some(plane, at + 3 * LANES, count - 3 * LANES)
    for k, backlight in enumerate((a, b, c, d)):
        prefetch(plane, len(weights) * plane.shape[1] + first + k * LANES)
        store(out, _SCALES + k * LANES, leak_gain / highest(backlight, f32(DARKEST)))


@leaf
def _spread_noise(noise: Array, grey: bool, out: Array) -> None:
    """One row of the noise tile as a threshold for each sub-pixel."""
    wide_vectors()
    for x in range(0, NOISE_SIDE, LANES):
        parts = repeat3(load(noise, x))
        for k in range(3):
            staggered = (parts[k] + load(_CHANNEL, k * LANES)) * f32(1 / 3)
            store(out, 3 * x + k * LANES, staggered if grey else parts[k])


@leaf
def _row(
    light: Array,
    plane: Array,
    weights: Array,
    passed: Array,
    curve: EncodeCurve,
    gain: Array,
    thresholds: Array,
    correction: Array,
    streams: bool | None,
    out: Array,
) -> None:
    wide_vectors()
    whole = len(light) - len(light) % NOISE_SIDE
    panel = curve, gain, thresholds, correction, streams
    for x in range(0, whole, NOISE_SIDE):
        _tile(light, plane, weights, passed, *panel, out, x, NOISE_SIDE)
    rest = len(light) - whole
    if rest:
        _tile(light, plane, weights, passed, *panel, out, whole, rest)


@inline
def _tile(
    light: Array,
    plane: Array,
    weights: Array,
    passed: Array,
    curve: EncodeCurve,
    gain: Array,
    thresholds: Array,
    correction: Array,
    streams: bool | None,
    out: Array,
    first: int,
    count: int,
) -> None:
    """Encode `count` pixels from `first` on. Short loops overlap better than one long one does."""
    law = curve.octaves, curve.polynomial
    _scales(plane, weights, first, count, curve.leak_gain, passed)
    for x in range(0, count, LANES):
        scale = load(passed, _SCALES + x)
        if light.shape[1] == 1:
            prefetch(light, first + x + _PREFETCH_DISTANCE)
            grey = _above_leak(load_some(light, first + x, count - x), scale, curve)
            a, b, c = repeat3(apply_power_law(lowest(grey, f32(1)), *law))
        else:
            a, b, c = _transmittances(light, first + x, count - x, scale, gain, curve)
        if streams is None:
            prefetch(out, 3 * (first + x) + _PREFETCH_DISTANCE)
            prefetch(out, 3 * (first + x) + _PREFETCH_DISTANCE + 2 * LANES)
        store(passed, 3 * x, a)
        store(passed, 3 * x + LANES, b)
        store(passed, 3 * x + 2 * LANES, c)
    if light.shape[1] == 3:
        for at in range(0, 3 * count, LANES):
            store(passed, at, apply_power_law(load(passed, at), *law))
    for at in range(0, 3 * count, LANES):
        signal = corrected(load(passed, at), correction, load(_CHANNEL, at % (3 * LANES)))
        code = lowest(signal + load(thresholds, at), curve.top)
        if streams is not None:
            stream_codes(out, 3 * first + at, code, 3 * count - at)
        else:
            store_codes(out, 3 * first + at, code, 3 * count - at)


@inline
def _above_leak(wanted: Lanes, scale: Lanes, curve: EncodeCurve) -> Lanes:
    """Divide by the backlight and subtract the leak. `highest` turns NaN into `MIN_INPUT`."""
    return highest(wanted * scale - curve.leak_offset, MIN_INPUT)


@inline
def _wanted(light: Array, x: int, count: int, gain: Array, k: int) -> Lanes:
    prefetch(light, 3 * x + k * LANES + _PREFETCH_DISTANCE)
    samples = load_some(light, 3 * x + k * LANES, 3 * count - k * LANES)
    return samples if gain is None else _cleaned(samples) * load(gain, k * LANES)


@inline
def _scaled(
    a: Lanes, b: Lanes, c: Lanes, scale: Lanes, curve: EncodeCurve
) -> tuple[Lanes, Lanes, Lanes]:
    p, q, r = repeat3(scale)
    return _above_leak(a, p, curve), _above_leak(b, q, curve), _above_leak(c, r, curve)


@inline
def _cleaned(samples: Lanes) -> Lanes:
    return lowest(highest(samples, f32(0)), f32(BRIGHTEST))


@inline
def _transmittances(
    light: Array, x: int, count: int, scale: Lanes, gain: Array, curve: EncodeCurve
) -> tuple[Lanes, Lanes, Lanes]:
    a, b = _wanted(light, x, count, gain, 0), _wanted(light, x, count, gain, 1)
    c = _wanted(light, x, count, gain, 2)
    p, q, r = _scaled(a, b, c, scale, curve)
    if any_above(highest(highest(p, q), r), f32(1)):
        if gain is None:
            a, b, c = _cleaned(a), _cleaned(b), _cleaned(c)
        red, green, blue = channels(a, b, c)
        scale = lowest(curve.leak_gain / highest(highest(red, green), blue), scale)
        p, q, r = _scaled(a, b, c, scale, curve)
    return p, q, r
