"""The CPU's prepare passes against the reference."""

import numpy as np
import pytest

from duolux.calibration.colour import BT2020, conversion, luminance_weights
from duolux.calibration.profile import BT709
from duolux.driver.prepare.placement import place, shown_size
from duolux.driver.prepare.planes import coding_of
from duolux.driver.sources.frame import Planes
from duolux.kernels.backends import open_backend
from duolux.kernels.passes.prepare import Look
from duolux.kernels.tables import CURVE_LEVELS, table

from tests.support import scene

FITS = [
    ((70, 50), (70, 50), "contain"),
    ((33, 21), (90, 70), "contain"),
    ((150, 171), (64, 40), "contain"),
    ((150, 40), (61, 47), "cover"),
    ((91, 30), (60, 50), "1:1"),
    ((1, 1), (40, 34), "contain"),
    ((300, 2), (40, 34), "contain"),
]


def run(backend, name, source, size, panel, fit, channels, by_brightest):
    """One pass, with BT.2020 going to BT.709 under a curve, or under none."""
    backend = open_backend(backend)
    memory = backend.memory
    gains = None if by_brightest is None else memory.constant(table(1 / (1 + CURVE_LEVELS / 900)))
    matrix = memory.constant(1.5 * conversion(BT2020, BT709))
    look = Look(matrix, luminance_weights(BT709), gains, bool(by_brightest), 800.0, 1000.0)
    out = memory.constant(np.full((panel[1], panel[0], channels), np.nan))
    placement = place(memory, size, shown_size(size, panel, fit), panel)
    getattr(backend.prepare, name)(*source(memory), look, placement, out)
    return memory.read(out)


def assert_backends_agree(*arguments, tolerance):
    fast, plain = (run(backend, *arguments) for backend in ("cpu", "reference"))
    assert plain.max() > 1
    assert fast.min() >= 0
    assert np.all(np.abs(fast - plain) <= tolerance * plain.max(axis=2, keepdims=True) + 1e-3)


@pytest.mark.parametrize(("size", "panel", "fit"), FITS)
@pytest.mark.parametrize(
    ("channels_in", "channels_out", "by_brightest"), [(3, 3, True), (1, 3, None), (3, 1, False)]
)
def test_grade_matches_the_reference(size, panel, fit, channels_in, channels_out, by_brightest):
    image = scene((size[1], size[0], channels_in))
    rng = np.random.default_rng(1)
    for value in (np.nan, np.inf, -np.inf, -3.0, -1e30, 1e30, 0):
        image[rng.random(image.shape) < 0.01] = value

    def source(memory):
        return (memory.upload(image),)

    assert_backends_agree(
        "grade", source, size, panel, fit, channels_out, by_brightest, tolerance=1e-4
    )


@pytest.mark.parametrize(("size", "panel", "fit"), FITS[:3])
@pytest.mark.parametrize(
    ("subsampling", "siting", "transfer"),
    [
        ((2, 2), (0.0, 0.5), "pq"),
        ((2, 2), (0.5, 0.0), "hlg"),
        ((2, 1), (-0.5, 0.0), "pq"),
        ((1, 2), (0.0, 1.0), "hlg"),
        ((4, 1), (1.5, 0.0), "pq"),
    ],
)
def test_decode_matches_the_reference(size, panel, fit, subsampling, siting, transfer):
    rng = np.random.default_rng(2)
    luma = rng.integers(0, 1024, (size[1], size[0] + 5), np.uint16)
    chroma = -(-size[1] // subsampling[1]), -(-size[0] // subsampling[0]) + 3
    blue, red = rng.integers(400, 620, (2, *chroma), np.uint16)
    layout = size[0], subsampling, siting
    planes = Planes(luma, blue, red, *layout, 10, False, (0.2627, 0.0593), transfer)

    def source(memory):
        return tuple(map(memory.upload, (luma, blue, red))), coding_of(planes, None, memory)

    assert_backends_agree("decode", source, size, panel, fit, 3, True, tolerance=2e-4)
