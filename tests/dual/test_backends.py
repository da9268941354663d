"""Every back end against the reference, at sizes that end inside a vector and inside a band."""

import numpy as np
import pytest

from duolux import Splitter
from duolux.kernels.backends import open_backend
from duolux.kernels.passes.dual import MAX_SWEEPS, Level, Sweeps
from duolux.kernels.passes.rear import Warp, Windows

from tests.dual.stacks import DEEP, TURNED, deep_scene, rig, stack
from tests.dual.test_methods import METHODS

SHAPES = [(1, 1), (2, 1), (1, 35), (17, 32), (67, 49)]


@pytest.fixture(params=["cpu"])
def backend(request):
    return open_backend(request.param)


def plane(shape, seed=0):
    return np.random.default_rng(seed).random(shape, np.float32)


def assert_same(backend, run, tolerance=1e-5):
    """`run(backend, put)` returns the arrays that it filled; `put` copies an array in."""
    results = [
        [each.memory.read(array) for array in run(each, each.memory.constant)]
        for each in (backend, open_backend("reference"))
    ]
    for ours, wanted in zip(*results, strict=True):
        np.testing.assert_allclose(ours, wanted, rtol=tolerance, atol=tolerance)


def level(put, shape, soft):
    brightest = -12 * plane(shape)
    stiffness = put(2 ** (20 * plane((2, *shape), 2) - 10)) if soft else None
    darkest = brightest - 6 * plane(shape, 1)
    return Level(put(brightest), put(darkest), stiffness, 9.0, -8.0, 0.0, 0.01)


@pytest.mark.parametrize("shape", [*SHAPES, (531, 203)])
@pytest.mark.parametrize("soft", [False, True])
def test_restriction_and_sweeps(backend, shape, soft):
    half = tuple((side + 1) // 2 for side in shape)

    def run(each, put):
        fine, coarse = level(put, shape, soft), level(put, half, soft)
        once, twice = each.memory.zeros(shape), each.memory.zeros(shape)
        each.dual.restrict(fine, coarse)
        each.dual.relax(fine, put(-8 * plane(half, 3)), Sweeps(3, 1.4), once)
        each.dual.relax(fine, once, Sweeps(MAX_SWEEPS, 1.7), twice)
        return once, twice, coarse.brightest, coarse.darkest, *[coarse.stiffness] * soft

    assert_same(backend, run)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("scale", [0.4, 1, 2.3, -1])
def test_warp(backend, shape, scale):
    def run(each, put):
        homography = put(np.array(TURNED) @ [[scale, 0, 30 * (scale < 0)], [0, 1, 0], [0, 0, 1]])
        plain, shifted = each.memory.zeros((41, 75)), each.memory.zeros((41, 75))
        each.rear.warp(put(plane(shape)), Warp(homography, (1.5, 2.0), True), plain)
        shifts = put(4 * plane((2, 41, 75)))
        each.rear.warp(put(plane(shape)), Warp(homography, shifts=shifts), shifted)
        return plain, shifted

    assert_same(backend, run, 1e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [1, 5, 41])
def test_blur_pool_and_revolution(backend, shape, size):
    def windows(each, side):
        starts = np.arange(0, max(side - size, 0) + 1, 2)
        return Windows(each.memory.constant(starts, np.int32), min(size, side))

    def run(each, put):
        image, (rows, columns) = put(plane(shape)), (windows(each, side) for side in shape)
        blurred, revolved = each.memory.zeros(shape), each.memory.zeros(shape)
        extremes = [each.memory.zeros((*rows.start.shape, *columns.start.shape)) for _ in "hl"]
        each.rear.blur(image, put(plane(size)), put(plane(shape, 1)), put(plane(shape, 2)), blurred)
        each.rear.pool(image, rows, columns, 0.8, *extremes)
        each.dual.revolve(image, put(plane(shape, 1) / 2), size, revolved)
        return blurred, revolved, *extremes

    assert_same(backend, run)


@pytest.mark.parametrize(
    ("display", "method"),
    [
        *((stack(83, 121), method) for method in METHODS),
        (stack(83, 121, DEEP), None),
        (stack(83, 121, {"front.channels": 3, "back.width": 50, "back.height": 40}), None),
        (stack(83, 121, {"back.homography": TURNED, "back.response": [[0, 0.1, 0.5, 1]]}), None),
        (rig(83, 121), None),
    ],
)
def test_video_gives_the_references_codes(backend, display, method):
    ours, reference = (Splitter(display, method, each) for each in (backend, "reference"))
    for step in range(3):
        light = np.roll(deep_scene(display.light_shape), step, axis=1)
        drive, wanted = ours.split(light), reference.split(light)
        assert np.abs(drive.back.astype(int) - wanted.back).max() <= 1 + 1e-4 * display.rear.top
        assert np.abs(drive.back.astype(int) - wanted.back).mean() < 0.01 + 2e-5 * display.rear.top
