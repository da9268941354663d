"""A power with a fixed exponent, in a dozen vector operations.

A float's bits are its logarithm in fixed point, but for a bend that depends on the mantissa. So a
power is a product of bits, between two short polynomials that add the bend and take it out again.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from duolux.kernels.cpu.jit import inline
from duolux.kernels.cpu.simd import Scalar, bits, clamp, f32, from_bits, i32

PowerLaw = tuple[Scalar, Scalar, tuple[Scalar, ...], tuple[Scalar, ...]]
_OCTAVE = 1 << 23
_LIFT = 1 + 2e-5  # Outweighs float32's rounding of the bits, so that 1 gives no less than `scale`.


def _through_ends(function: Callable[[Any], Any], degree: int) -> Any:
    """A polynomial on 1 to 2, highest power first, that is exact at both ends."""
    nodes = 1.5 + 0.5 * np.cos(np.linspace(0, np.pi, degree + 1))
    return np.polyfit(nodes, function(nodes), degree)


@lru_cache(maxsize=32)
def power_law(exponent: float, scale: float, fine: bool) -> PowerLaw:
    """scale × x^exponent. At a gamma of 2.2 it is within 6e-4 of the value, or 4e-5 if `fine`."""
    bend = exponent * _OCTAVE * _through_ends(lambda m: np.log2(m) - (m - 1), 5 if fine else 3)
    bend[-1] += 127 * _OCTAVE * (1 - exponent)
    unbend = scale * _LIFT * _through_ends(lambda m: 2 ** (m - 1), 4 if fine else 3)
    faintest = 2.0 ** -min(30 / exponent, 100)  # Keeps the result a normal float.
    return f32(faintest), f32(exponent), tuple(map(f32, bend)), tuple(map(f32, unbend))


@inline
def _of_mantissa(polynomial: tuple[Scalar, ...], raw: Scalar) -> Scalar:
    mantissa, total = from_bits(i32(raw & 0x007FFFFF | 0x3F800000)), polynomial[0]
    for k in range(1, len(polynomial)):
        total = total * mantissa + polynomial[k]
    return total


@inline
def raised(x: Scalar, law: PowerLaw) -> Scalar:
    """For x clamped between 0 and 1; NaN counts as 0."""
    faintest, exponent, bend, unbend = law
    raw = bits(clamp(x, faintest, f32(1)))
    raw = i32(f32(raw) * exponent + _of_mantissa(bend, raw))
    return from_bits(i32(raw & 0x7F800000)) * _of_mantissa(unbend, raw)
