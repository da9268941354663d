import gc
import queue

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from duolux import DuoluxError, read_frames
from duolux.driver.sources.frame import BadFrame, good_frames
from duolux.driver.sources.options import SourceOptions
from duolux.driver.sources.video.capture import Capture

from tests.colour_science import colour
from tests.driver.sources.sample_files import (
    HDR10,
    clip,
    ffmpeg,
    first,
    flat_planes,
    numbered_clip,
    opened,
    to_bt709,
)

NOISE = np.random.default_rng(0).integers(16, 235, (3, 16, 32), np.uint8)


def test_every_10_bit_pq_grey_has_its_luminance(tmp_path):
    luma = np.arange(1024, dtype=np.uint16).reshape(32, 32).clip(64, 940)
    chroma = np.full((16, 16), 512, np.uint16)
    light = first(clip(tmp_path / "a.mkv", [luma, chroma, chroma], "yuv420p10le", *HDR10))
    expected = colour.models.eotf_ST2084((luma - 64) / 876)
    assert_allclose(light, np.dstack([expected] * 3), rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize(
    ("tags", "overrides", "weights", "legal"),
    [
        ([], {}, "ITU-R BT.601", True),
        (["-colorspace", "bt709"], {}, "ITU-R BT.709", True),
        (["-colorspace", "bt709", "-color_range", "pc"], {}, "ITU-R BT.709", False),
        (["-colorspace", "bt709"], {"matrix": "bt2020", "range": "full"}, "ITU-R BT.2020", False),
    ],
)
def test_sdr_follows_its_matrix_and_range_or_the_users(tmp_path, tags, overrides, weights, legal):
    path = clip(tmp_path / "a.mkv", flat_planes(120, 100, 150, np.uint8), "yuv420p", *tags)
    k = colour.WEIGHTS_YCBCR[weights]
    signal = colour.YCbCr_to_RGB([120, 100, 150], k, in_bits=8, in_legal=legal, in_int=True)
    assert_allclose(next(read_frames(path, **overrides))[5, 5], 203 * signal**2.4, rtol=1e-3)


def test_wrong_tags_can_be_overridden(tmp_path):
    planes, sdr = flat_planes(500, 480, 540), ["-color_trc", "bt709", "-colorspace", "bt709"]
    right = clip(tmp_path / "right.mkv", planes, "yuv420p10le", *HDR10)
    wrong = clip(tmp_path / "wrong.mkv", planes, "yuv420p10le", *sdr)
    k = colour.WEIGHTS_YCBCR["ITU-R BT.2020"]
    signal = colour.YCbCr_to_RGB([500, 480, 540], k, in_bits=10, in_legal=True, in_int=True)
    expected = to_bt709(colour.models.eotf_ST2084(signal), "ITU-R BT.2020")
    assert_allclose(first(right)[3, 3], expected, rtol=1e-3)
    assert_array_equal(
        first(wrong, transfer="pq", primaries="bt2020", matrix="bt2020"), first(right)
    )


@pytest.mark.parametrize(
    ("flag", "value", "remedy"),
    [("-colorspace", "ictcp", "--matrix"), ("-color_trc", "log100", "--transfer")],
)
def test_a_coding_that_cannot_be_shown_truly_is_refused(tmp_path, flag, value, remedy):
    path = clip(tmp_path / "a.mkv", flat_planes(500, 512, 512), "yuv420p10le", flag, value)
    with pytest.raises(DuoluxError, match=remedy):
        opened(path)


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mkv", "ffv1"), ("a.mp4", "libx264"), ("a.y4m", "wrapped_avframe")]
)
@pytest.mark.parametrize(
    ("location", "siting"), [("left", (0, 0.5)), ("center", (0.5, 0.5)), ("topleft", (0, 0))]
)
def test_chroma_siting_comes_from_the_stream(tmp_path, name, codec, location, siting):
    path = numbered_clip(
        tmp_path / name, "-c:v", codec, "-chroma_sample_location", location, count=1
    )
    assert opened(path).read().pixels.siting == siting


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_rotation_and_mirroring_match_ffmpegs(tmp_path, degrees, mirrored):
    plain = clip(tmp_path / "plain.mov", NOISE, "yuv444p", "-c:v", "libx264", "-qp", 0)
    with av.open(plain) as source, av.open(tmp_path / "turned.mov", "w") as target:
        stream = target.add_stream_from_template(source.streams.video[0])
        stream.set_display_rotation(degrees, hflip=mirrored)
        packet = next(source.demux())
        packet.stream = stream
        target.mux(packet)
    ffmpeg("-i", tmp_path / "turned.mov", "-c:v", "ffv1", tmp_path / "upright.mkv")
    assert_array_equal(first(tmp_path / "turned.mov"), first(tmp_path / "upright.mkv"))


@pytest.mark.parametrize("packing", ["yuyv422", "nv12"])
@pytest.mark.parametrize("full_range", [False, True])
def test_packed_formats_are_repacked_without_loss(tmp_path, packing, full_range):
    samples = np.repeat(NOISE[:1], 2, axis=0).reshape(-1)[: 1024 if packing == "yuyv422" else 768]
    raw = ["-f", "rawvideo", "-pix_fmt", packing, "-s", "32x16", "-i", "-", "-c:v", "rawvideo"]
    words = ["-color_range", "pc" if full_range else "tv", tmp_path / "a.mkv"]
    ffmpeg(*raw, *words, stdin=samples.tobytes())
    planes = opened(tmp_path / "a.mkv").read().pixels
    luma = samples[::2] if packing == "yuyv422" else samples[:512]
    assert planes.full_range == full_range
    assert_array_equal(planes.luma[:, :32].ravel(), luma)


def test_rgb_and_grey_video_are_full_range(tmp_path):
    rgb = np.dstack(NOISE)
    light = first(clip(tmp_path / "rgb.mkv", [rgb], "rgb24"))
    assert_allclose(light, colour.models.eotf_sRGB(rgb / 255), rtol=1e-5)
    light = first(clip(tmp_path / "grey.mkv", NOISE[:1], "gray"))
    assert_allclose(light[..., 1], (NOISE[0] / 255) ** 2.4, rtol=1e-3)


def test_odd_sizes_and_anamorphic_pixels_are_kept(tmp_path):
    path = numbered_clip(
        tmp_path / "a.mkv", "-vf", "scale=33:17,setsar=4/3", "-c:v", "ffv1", count=1
    )
    assert opened(path).read().pixel_aspect == pytest.approx(4 / 3)
    assert first(path).shape == (17, 33, 3)


def test_avif_is_a_still_and_upright(tmp_path):
    image = Image.fromarray(np.dstack([NOISE[0]] * 3))
    image.getexif()[0x0112] = 6
    image.save(tmp_path / "a.avif", quality=100, exif=image.getexif())
    source = opened(tmp_path / "a.avif", loop=True)
    assert source.still
    assert len(list(iter(source.read, None))) == 1
    expected = colour.models.eotf_sRGB(np.rot90(NOISE[0], -1) / 255)
    assert_allclose(first(tmp_path / "a.avif")[..., 1], expected, atol=0.01)


def test_frames_keep_their_own_uneven_timestamps(tmp_path):
    words = ["-vf", "settb=1/25,setpts=N*N+50", "-fps_mode", "passthrough", "-c:v", "ffv1"]
    path = numbered_clip(tmp_path / "a.mkv", *words, count=4)
    assert_allclose([f.time_s for f in iter(opened(path).read, None)], [0, 0.04, 0.16, 0.36])
    assert_allclose([f.time_s for f in iter(opened(path, fps=2).read, None)], [0, 0.5, 1, 1.5])


@pytest.mark.parametrize("name", ["a.mp4", "a.ts", "a.h264"])
def test_a_loop_keeps_the_clock_running(tmp_path, name):
    source = opened(numbered_clip(tmp_path / name, "-c:v", "libx264", count=4), loop=True)
    frames = [source.read() for _ in range(10)]
    source.close()
    assert_allclose([frame.time_s for frame in frames], np.arange(10) / 25)
    assert_array_equal(frames[1].pixels.luma[:, :64], frames[9].pixels.luma[:, :64])


def test_a_bad_frame_is_skipped_and_counted(tmp_path):
    path = numbered_clip(tmp_path / "a.avi", "-c:v", "mjpeg")
    with av.open(path) as container:
        packet = list(container.demux())[4]
    data = bytearray(path.read_bytes())
    data[packet.pos : packet.pos + packet.size] = bytes(packet.size)
    path.write_bytes(data)
    skipped = []
    times = [frame.time_s for frame in good_frames(opened(path), skipped)]
    assert_allclose(times, np.delete(np.arange(10), 4) / 25)
    assert len(skipped) == 1


def test_a_cut_matroska_file_plays_what_it_has_and_says_so(tmp_path):
    path = numbered_clip(tmp_path / "a.mkv", "-c:v", "ffv1", count=50)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    skipped = []
    assert 20 < len(list(good_frames(opened(path), skipped))) < 30
    assert "of 2.0 s" in skipped[-1]


def test_played_frames_are_freed_without_the_garbage_collector(tmp_path):
    source = opened(numbered_clip(tmp_path / "a.mkv", "-c:v", "ffv1", *HDR10, count=40))
    gc.collect()
    gc.disable()
    try:
        before = sum(type(each) is av.VideoFrame for each in gc.get_objects())
        assert sum(1 for _ in iter(source.read, None)) == 40
        assert sum(type(each) is av.VideoFrame for each in gc.get_objects()) <= before
    finally:
        gc.enable()


class FakeCamera:
    """A fake capture device that plays a file, one packet for each command."""

    def __init__(self, path):
        self.path, self.commands = path, queue.Queue()

    def connect(self):
        self.container = av.open(self.path)
        self.streams = self.container.streams
        return self

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.container.close()

    def demux(self, stream):
        for packet in self.container.demux(stream):
            command = self.commands.get()
            try:
                if command == "unplug":
                    raise av.error.OSError(19, "No such device")
                yield packet if command == "frame" else av.Packet(b"noise")
            finally:
                self.commands.task_done()

    def run(self, *commands):
        for command in commands:
            self.commands.put(command)
        self.commands.join()


def test_capture_gives_the_newest_frame_and_survives_noise_and_unplugging(tmp_path):
    path = numbered_clip(tmp_path / "a.avi", "-c:v", "mjpeg")
    expected = [frame.pixels.luma[:, :64] for frame in iter(opened(path).read, None)]
    camera = FakeCamera(path)
    capture = Capture("camera", camera.connect, SourceOptions(), None)
    camera.run("frame", "frame", "frame")
    assert_array_equal(capture.read().pixels.luma[:, :64], expected[2])
    assert capture.skipped == 2
    with pytest.raises(TimeoutError):
        capture.read()
    camera.run("noise")
    with pytest.raises(BadFrame):
        capture.read()
    camera.run("unplug", "frame")
    assert_array_equal(capture.read().pixels.luma[:, :64], expected[0])
    assert capture.skipped == 2
    camera.commands.put("unplug")
    capture.close()


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("", "cannot capture: No such file"),
        (",size=big", "write it like size=1920x1080"),
        (",size=20000x20000", "256 megapixels"),
        (",fromat=mjpeg", "did you mean format"),
    ],
)
def test_a_bad_capture_device_or_option_is_named(tmp_path, where, message):
    with pytest.raises(DuoluxError, match=message):
        opened(f"v4l2:{tmp_path}/video0{where}")
