"""From a source's picture to light for the panel."""

import numpy as np

from duolux.kernels.backends.reference.image import resample
from duolux.kernels.passes import taps
from duolux.kernels.passes.image import BRIGHTEST, DARKEST
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.perceptual import CellStatistics
from duolux.kernels.passes.prepare import CURVE_LEVELS, Coding, Grade, Placement


def bounded(pixels: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.where(pixels > -np.inf, pixels, 0).clip(-BRIGHTEST, BRIGHTEST)


def into_gamut(light: Array, weights: Array) -> Array:
    """Desaturate, at constant luminance and dominant wavelength, until no channel is negative."""
    grey = np.maximum(light @ weights, 0)[..., None]
    lowest = light.min(axis=-1, keepdims=True)
    kept = grey / np.where(lowest < 0, grey - lowest, 1)
    return np.where(lowest < 0, np.maximum(grey + kept * (light - grey), 0), light)


def under_limit(light: Array, weights: Array, limit: float) -> Array:
    """Desaturate until no channel is above `limit`. A brighter colour never shows darker."""
    grey = np.minimum(light @ weights, limit)[..., None]
    brightest = light.max(axis=-1, keepdims=True)
    kept = (limit - grey) / np.where(brightest > limit, brightest - grey, 1)
    return np.where(brightest > limit, grey + kept * (light - grey), light)


def graded(pixels: Array, grading: Grade) -> Array:
    pixels = bounded(np.broadcast_to(pixels, (*pixels.shape[:-1], 3)))
    infinite = pixels.max(axis=-1) >= np.float32(BRIGHTEST)
    weights = np.array(grading.weights)
    light = into_gamut(pixels @ grading.matrix.T.astype(np.float64), weights)
    brightest = np.maximum(light.max(axis=-1), DARKEST)
    level = brightest if grading.by_brightest else light @ weights
    gain = 1 if grading.gains is None else np.interp(level, CURVE_LEVELS, grading.gains[:, 0])
    gain = np.where(infinite, grading.peak / brightest, gain)
    if grading.gains is None or grading.by_brightest:
        return light * np.minimum(gain, grading.limit / brightest)[..., None]
    return under_limit(light * gain[..., None], weights, grading.limit)


def _cleared_box(placement: Placement, out: Array) -> Array:
    top, left, rows, columns, _ = placement
    out[...] = 0
    return out[top : top + len(rows.start), left : left + len(columns.start)]


def grade(
    image: Array,
    grading: Grade,
    placement: Placement,
    out: Array,
    cells: CellStatistics | None = None,
) -> None:
    light = graded(image, grading)[..., : out.shape[2]]
    resample(light, placement.rows, placement.columns, _cleared_box(placement, out))


def upsampled(chroma: Array, height: int, coding: Coding, in_blocks: bool) -> Array:
    def positions(size: int) -> Array:
        return np.arange(size) // 2 * 2 + 0.5 if in_blocks else np.arange(size)

    columns, rows = (
        taps.linear((positions(size) - siting) / step, -(-size // step))
        for size, step, siting in zip(
            (coding.width, height), coding.subsampling, coding.siting, strict=True
        )
    )
    full = np.empty((height, coding.width))
    resample(chroma, rows, columns, full)
    return full


def decoded(codes: Array, coding: Coding) -> Array:
    """The light of (..., 3) codes."""
    signal = codes @ coding.matrix[:, :3].T + coding.matrix[:, 3]
    at = signal.clip(0, 1) * (len(coding.transfer) - 1)
    pairs = coding.transfer.take(at.astype(np.intp), axis=0)
    light = pairs[..., 0] + (at - np.floor(at)) * pairs[..., 1]
    if coding.system_gamma == 1:
        return light
    luminance = np.maximum(light @ np.array(coding.weights), DARKEST)
    return light * luminance[..., None] ** (coding.system_gamma - 1)


def decode(
    planes: tuple[Array, ...],
    coding: Coding,
    grading: Grade,
    placement: Placement,
    out: Array,
    cells: CellStatistics | None = None,
) -> None:
    luma, *chroma = planes
    if len(chroma) == 1:
        chroma = [planes[1][:, 0::2], planes[1][:, 1::2]]
    codes = np.dstack(
        [
            luma[:, : coding.width],
            *(upsampled(c, len(luma), coding, placement.in_blocks) for c in chroma),
        ]
    )
    if not placement.shrinks:
        grade(decoded(codes, coding), grading, placement, out)
        return
    box = _cleared_box(placement, out)
    light = np.empty((*box.shape[:2], 3))
    resample(decoded(codes, coding), placement.rows, placement.columns, light)
    box[...] = graded(light, grading)[..., : out.shape[2]]
