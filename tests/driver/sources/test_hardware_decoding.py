"""Semi-planar formats, and the fall-back from a simulated hardware decoder."""

import logging

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from duolux.driver.prepare.draw import linear_pixels
from duolux.driver.sources.options import SourceOptions
from duolux.driver.sources.video import decoder, file
from duolux.driver.sources.video.frames import FrameConverter
from duolux.driver.sources.video.tags import StreamDefaults
from duolux.kernels.selection import open_backend

from tests.driver.sources.sample_files import numbered_clip, opened

FORMATS = {
    "nv12": "yuv420p",
    "nv16": "yuv422p",
    "p010le": "yuv420p10le",
    "p012le": "yuv420p12le",
    "p210le": "yuv422p10le",
}


def samples(plane, dtype):
    return np.frombuffer(plane, dtype).reshape(plane.height, -1)


def twins(name, full_range):
    """One random picture in a semi-planar format and in its planar one."""
    pair = av.VideoFrame(35, 19, name), av.VideoFrame(35, 19, FORMATS[name])
    bits = pair[1].format.components[0].bits
    dtype, shift = ("u1", 0) if bits == 8 else ("u2", 16 - bits)
    luma, pairs = (samples(plane, dtype) for plane in pair[0].planes)
    rng = np.random.default_rng(0)
    for plane, target in zip(pair[1].planes, (luma, pairs[:, ::2], pairs[:, 1::2]), strict=True):
        codes = rng.integers(0, 1 << bits, (plane.height, plane.width))
        samples(plane, dtype)[:, : plane.width] = codes
        target[:, : plane.width] = codes << shift
    for picture in pair:
        picture.color_trc, picture.colorspace, picture.color_range = 16, 9, 1 + full_range
    return pair


def converted(picture):
    return FrameConverter("test", StreamDefaults(), SourceOptions(), None)(picture)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("full_range", [False, True])
def test_semi_planar_pictures_give_the_light_of_planar_ones(name, full_range):
    backend = open_backend("reference")
    semi, planar = (linear_pixels(converted(each), backend) for each in twins(name, full_range))
    assert planar.max() > 1000
    assert_allclose(semi, planar, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", ["nv12", "p010le"])
def test_nv12_and_p010_are_not_copied(name):
    picture, _ = twins(name, full_range=False)
    planes, (luma, pairs) = converted(picture).pixels, (samples(p, "u1") for p in picture.planes)
    assert np.shares_memory(planes.luma, luma)
    assert np.shares_memory(planes.blue, pairs)
    assert np.shares_memory(planes.red, pairs)


class FailingDevice:
    """A decoder that gives NV12, as hardware does, until it has had `packets`."""

    def __init__(self, codec, packets):
        self.codec, self.packets = codec, packets

    def __getattr__(self, name):
        return getattr(self.codec, name)

    def decode(self, packet):
        self.packets -= 1
        if self.packets < 0:
            raise av.error.ExternalError(-1, "the device was lost")
        return [picture.reformat(format="nv12") for picture in self.codec.decode(packet)]


@pytest.fixture(scope="module", params=[0, 1], ids=["closed GOP", "open GOP"])
def film(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("film") / "a.mp4"
    coding = f"keyint=8:bframes=3:b-adapt=0:scenecut=0:open-gop={request.param}"
    return numbered_clip(path, "-c:v", "libx264", "-x264-params", coding, count=30)


def assert_plays_whole(source, path):
    with av.open(path) as container:
        expected = [picture.to_ndarray()[:48] for picture in container.decode(video=0)]
    frames = list(iter(source.read, None))
    assert_allclose([frame.time_s for frame in frames], np.arange(30) / 25)
    assert_array_equal([frame.pixels.luma[:, :64] for frame in frames], expected)


def test_software_goes_on_from_the_frame_at_which_hardware_fails(film, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    for packets in range(32):

        def failing(stream, reopen, packets=packets):
            with reopen(None) as container:
                return FailingDevice(container.streams.video[0].codec_context, packets)

        monkeypatch.setattr(file, "hardware_codec", failing)
        source = opened(film)
        if packets == 0 or packets > 8:
            assert ("nv12" in source.description) == bool(packets)
            assert ("decoded in hardware" in source.description) == bool(packets)
        assert_plays_whole(source, film)
    assert not caplog.records


def test_a_device_that_does_not_open_is_passed_over_quietly(film, monkeypatch, capfd):
    monkeypatch.setattr(decoder, "hardware_device", lambda codec: "drm")
    source = opened(film)
    assert "hardware" not in source.description
    assert_plays_whole(source, film)
    assert capfd.readouterr() == ("", "")
