import numpy as np
import pytest

from duolux import Drive, DuoluxError, Splitter, emulate
from duolux.kernels.dither import blue_noise

from tests.support import scene, small_led

DISPLAY = small_led()
LIGHT = scene(DISPLAY.light_shape)


def split_once(light, display=DISPLAY):
    return Splitter(display, backend="cpu").split(light)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "form",
    [np.float64, np.asfortranarray, read_only, lambda a: a.astype(">f4"), np.ndarray.tolist],
)
def test_any_real_array_gives_the_same_drive(form):
    np.testing.assert_array_equal(split_once(form(LIGHT)).front, split_once(LIGHT).front)


def test_grey_light_is_shown_as_white_light():
    grey = LIGHT[..., 1]
    expected = split_once(np.dstack([grey] * 3))
    for light in (grey, grey[..., None]):
        np.testing.assert_array_equal(split_once(light).front, expected.front)


def test_a_grey_panel_shows_luminance():
    display = small_led({"front.channels": 1})
    shown = emulate(display, split_once(np.full((180, 320, 3), (100, 50, 200)), display))
    assert shown.shape == (180, 320, 1)
    assert shown.mean() == pytest.approx(0.2126 * 100 + 0.7152 * 50 + 0.0722 * 200, rel=2e-3)


def test_drives_and_views_of_them_outlive_later_frames():
    splitter = Splitter(DISPLAY, backend="cpu")
    corner = splitter.split(LIGHT).front[:50, :50]
    kept = corner.copy()
    for seed in range(1, 5):
        splitter.split(scene(DISPLAY.light_shape, seed))
    np.testing.assert_array_equal(corner, kept)


def test_the_callers_light_is_left_alone():
    light = LIGHT.copy()
    light[5, 5] = np.nan, -1, np.inf
    kept = light.copy()
    split_once(light)
    np.testing.assert_array_equal(light, kept)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: split_once(np.zeros((320, 180, 3))),
            r"\(320, 180, 3\) but small needs \(180, 320, 3\)",
        ),
        (lambda: split_once(np.zeros((180, 320, 4))), "shape"),
        (lambda: split_once(np.zeros((180, 320), complex)), "real numbers"),
        (lambda: Splitter("hdr47"), "load_display"),
        (lambda: Splitter(DISPLAY, "multigrid"), "choose from perceptual"),
        (lambda: Splitter(DISPLAY, backend="vulkan"), "unknown back end"),
        (lambda: emulate(DISPLAY, Drive(split_once(LIGHT).front, np.zeros(3, "u1"))), "drive.back"),
        (
            lambda: emulate(DISPLAY, Drive(np.full((180, 320), 256), split_once(LIGHT).back)),
            "0 to 255",
        ),
    ],
)
def test_misuse_gets_one_clear_line(attempt, message):
    with pytest.raises(DuoluxError, match=message):
        attempt()


def test_dither_is_even_and_has_no_low_frequencies():
    noise = blue_noise()
    assert len(np.unique(noise)) == noise.size
    assert noise.mean() == pytest.approx(0.5)
    power = np.abs(np.fft.fft2(noise - 0.5)) ** 2
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(len(noise))] * 2))
    assert power[frequency < 0.12].mean() < 0.02 * power.mean()
