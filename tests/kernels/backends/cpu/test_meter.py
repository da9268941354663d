from dataclasses import replace

import numpy as np
import pytest

from duolux.calibration.standards.colour import BT709, BT2020, conversion
from duolux.driver.prepare.draw import arrays_of, coding_of, linear_pixels
from duolux.driver.sources.frame import Frame
from duolux.driver.tools.sample_video import hdr10_planes
from duolux.kernels.backends.cpu import meter as cpu
from duolux.kernels.backends.host import HostMemory
from duolux.kernels.backends.reference import meter as reference
from duolux.kernels.passes.meter import BINS, Samples
from duolux.kernels.selection import open_backend

RANDOM = np.random.default_rng(3)
SAMPLES = Samples(*RANDOM.integers(0, [[40], [60], [15]], (3, 3000)).astype(np.int32))
WEIGHTS = 0.2126, 0.7152, 0.0722


@pytest.mark.parametrize("passes", [cpu, reference])
@pytest.mark.parametrize("transfer", ["pq", "hlg"])
@pytest.mark.parametrize("in_pairs", [False, True])
def test_a_sample_is_the_light_of_its_pixel_with_the_nearest_chroma(passes, transfer, in_pairs):
    planes = replace(hdr10_planes(RANDOM.random((40, 60, 3)), (60, 40)), transfer=transfer)
    blue, red = (c.repeat(2, 0).repeat(2, 1) for c in (planes.blue, planes.red))
    full = replace(planes, blue=blue, red=red, subsampling=(1, 1), siting=(0, 0))
    wanted = linear_pixels(Frame(full, "absolute"), open_backend("reference"))[SAMPLES[:2]]
    if in_pairs:
        pairs = np.dstack([planes.blue, planes.red])
        planes = replace(planes, blue=pairs[..., 0], red=pairs[..., 1])
    arrays = tuple(arrays_of(planes))
    assert len(arrays) == 3 - in_pairs
    found = passes.decode(arrays, coding_of(planes, None, HostMemory()), SAMPLES)
    np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("channels", [1, 3])
def test_the_tally_is_the_references(channels):
    shape = 3000, channels
    pixels = (2 ** RANDOM.uniform(-50, 50, shape) * RANDOM.choice([-1, 0, 1, 1], shape)).astype("f")
    ours, theirs = (
        passes.tally(pixels, SAMPLES, conversion(BT2020, BT709), WEIGHTS)
        for passes in (cpu, reference)
    )
    assert np.abs((ours.counts - theirs.counts).cumsum()).sum() <= 3  # Ties between two bins.
    np.testing.assert_allclose(ours.block_stops, theirs.block_stops, atol=1e-3)
    np.testing.assert_allclose(ours[2:], theirs[2:], rtol=1e-5)
    assert np.isnan(ours.block_stops[15])


@pytest.mark.parametrize("passes", [cpu, reference])
def test_black_is_not_counted_and_one_is_in_the_middle_bin(passes):
    pixels = np.zeros((3000, 1), np.float32)
    assert passes.tally(pixels, SAMPLES, np.eye(3), WEIGHTS).most == 0
    pixels[:7] = 1
    tally = passes.tally(pixels, SAMPLES, np.eye(3), WEIGHTS)
    assert (tally.counts[BINS // 2], tally.counts.sum(), tally.least, tally.most) == (7, 7, 0, 1)
