"""The CPU gathers a method's cell statistics while it makes the light."""

from unittest.mock import Mock

import numpy as np
import pytest

from duolux.calibration.standards.colour import BT2020
from duolux.driver.sources.frame import Frame
from duolux.kernels.passes.perceptual import CellStatistics

from tests.driver.prepare.support import preparer
from tests.driver.prepare.test_layouts import pick, random_panel, random_planes

PEAK = 700.0


def cells_for(prepare, cell_px):
    (width, height), channels = prepare.target[:2]
    shape = channels, -(-height // cell_px), -(-width // cell_px)
    return CellStatistics(prepare.backend.memory, shape, cell_px, PEAK)


def by_hand(light, cell_px):
    def of(cell):
        cell = np.minimum(cell.reshape(-1, cell.shape[2]), PEAK).astype(float)
        return cell.mean(0), cell.min(0), cell.max(0), (cell**2).mean(0)

    tops, lefts = (range(0, side, cell_px) for side in light.shape[:2])
    grid = [[of(light[y : y + cell_px, x : x + cell_px]) for x in lefts] for y in tops]
    return np.transpose(grid, (2, 3, 0, 1))


@pytest.mark.parametrize("fit", ["contain", "cover", "1:1"])
@pytest.mark.parametrize("channels", [1, 3])
def test_they_are_those_of_the_light_and_its_bars(fit, channels):
    for seed in range(20):
        rng = np.random.default_rng([seed, channels, len(fit)])
        image = rng.uniform(0, 3000, (50, 70, 3)).astype(np.float32)
        frame = Frame(random_planes(rng) if seed % 4 else image, "absolute", BT2020)
        panel, cell_px = random_panel(rng, frame.size), pick(rng, 3, 4, 7, 12, 24, 44)
        prepare, plain = (preparer(panel, channels, backend="cpu", fit=fit) for _ in range(2))
        cells = cells_for(prepare, cell_px)
        light = prepare(frame, cells)
        np.testing.assert_array_equal(light, plain(frame))
        assert cells.gathered_from is light
        np.testing.assert_allclose(cells.values, by_hand(light, cell_px), 1e-4, 1e-9)


def test_only_the_first_frame_runs_the_pass_as_well():
    prepare, passes = preparer((40, 30), 3, backend="cpu"), Mock()
    cells = cells_for(prepare, 8)
    for _ in range(3):
        cells.of(prepare(Frame(np.ones((15, 20, 3), np.float32), "absolute"), cells), passes)
        assert passes.cell_statistics.call_count == 1


def test_those_of_another_display_are_left_alone():
    cells = cells_for(preparer((24, 16), 3, backend="cpu"), 8)
    preparer((40, 30), 3, backend="cpu")(Frame(np.ones((15, 20, 3), np.float32), "absolute"), cells)
    assert cells.gathered_from is None
    assert not cells.values.any()


def test_they_are_used_once_and_only_for_the_light_that_they_came_from():
    prepare = preparer((40, 30), 3, backend="cpu")
    cells, passes = cells_for(prepare, 8), prepare.backend.perceptual
    image = np.full((15, 20, 3), 100, np.float32)
    cells.of(np.zeros((30, 40, 3), np.float32), passes)
    halved = prepare(Frame(image, "absolute"), cells) / 2
    np.testing.assert_allclose(cells.of(halved, passes)[0], 50, 1e-5)
    light = prepare(Frame(image, "absolute"), cells)
    cells.of(light, passes)
    light *= 3
    np.testing.assert_allclose(cells.of(light, passes)[0], 300, 1e-5)
