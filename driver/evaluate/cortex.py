"""Octave bands of six orientations, after Watson's cortex transform as Daly uses it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from duolux.calibration.vision import Plane

Spectrum = NDArray[np.complex64]
ORIENTATIONS = 6
_MARGIN_PX = 48
_MOST_OCTAVES = 7
_TOP_CYCLES_PER_PX = 0.25


@dataclass(frozen=True, eq=False)
class Octave:
    """Filters on a grid with half the resolution of the octave before."""

    filters: list[Plane]

    def bands(self, spectrum: Spectrum) -> Iterator[Spectrum]:
        """Complex images, whose modulus is a band's local amplitude whatever its phase."""
        height, width = self.filters[0].shape
        rows = np.r_[: (height + 1) // 2, -(height // 2) : 0]
        columns = np.r_[: (width + 1) // 2, -(width // 2) : 0]
        if spectrum.shape != (height, width):
            spectrum = spectrum[np.ix_(rows, columns)]
        for weights in self.filters:
            yield fft.ifft2(spectrum * weights, norm="forward", overwrite_x=True)


class Cortex:
    """The bands of (H, W) images, finest first, ending in a base band without orientation.

    Neighbouring filters overlap so that their weights, raised to `exponent`, sum to 1. Pooled by
    that exponent, a grating then counts the same wherever it falls among them.
    """

    def __init__(self, shape: tuple[int, int], exponent: float) -> None:
        count = int(np.clip(math.log2(min(shape)) - 2, 1, _MOST_OCTAVES))
        block = 1 << count
        self.shape = shape
        height, width = (block * fft.next_fast_len(-(-(n + _MARGIN_PX) // block)) for n in shape)
        self.padded = (height, width)
        self.octaves = [self._octave(level, count, exponent) for level in range(count + 1)]

    def extended(self, image: Plane) -> Plane:
        """`image` at the padded size, each edge fading into the opposite one's reflection."""
        for size in self.padded:
            extra = size - len(image)
            mirrored = np.pad(np.arange(len(image)), extra, "symmetric")
            fade = (0.5 - 0.5 * np.cos(np.linspace(0, np.pi, extra, dtype=np.float32)))[:, None]
            bridge = (1 - fade) * image[mirrored[-extra:]] + fade * image[mirrored[:extra]]
            image = np.concatenate([image, bridge]).T
        return np.ascontiguousarray(image)

    @staticmethod
    def spectrum(extended: Plane) -> Spectrum:
        spectrum: Spectrum = fft.fft2(extended, norm="forward")
        return spectrum

    def _octave(self, level: int, base_level: int, exponent: float) -> Octave:
        down, across = (fft.fftfreq(side >> level).astype(np.float32) for side in self.padded)
        down = down[:, None]
        radius = np.maximum(np.sqrt(down**2 + across**2), 1e-9)
        octaves_up = np.log2(radius / _TOP_CYCLES_PER_PX)
        if level == base_level:
            return Octave([_lobe(np.maximum(octaves_up, 0), exponent)])
        ring = _lobe(np.minimum(octaves_up, 0) if level == 0 else octaves_up, exponent)
        # One side of the spectrum, doubled, gives the analytic signal: its modulus is the envelope.
        turn = np.arctan2(down, across) * np.float32(ORIENTATIONS / np.pi)
        filters = []
        for centre in range(-ORIENTATIONS // 2, ORIENTATIONS // 2):
            weights, inside = np.zeros_like(ring), np.abs(turn - centre) < 1
            weights[inside] = 2 * ring[inside] * _lobe(turn[inside] - centre, exponent)
            filters.append(weights)
        return Octave(filters)


def doubled(plane: Plane) -> Plane:
    """A periodic plane on a grid twice as fine, with its first sample where it was."""
    height, width = plane.shape
    fine = np.empty((2 * height, 2 * width), np.float32)
    fine[::2, ::2] = plane
    fine[::2, 1::2] = (plane + np.roll(plane, -1, axis=1)) / 2
    fine[1::2] = (fine[::2] + np.roll(fine[::2], -1, axis=0)) / 2
    return fine


def _lobe(offset: Plane, exponent: float) -> Plane:
    """1 at its centre, and 0 from the centres of its neighbours at ±1."""
    angle = np.minimum(np.abs(offset), 1) * np.float32(np.pi / 2)
    own, neighbour = np.abs(np.cos(angle)), np.sin(angle)
    return np.asarray(own / (own**exponent + neighbour**exponent) ** (1 / exponent))
