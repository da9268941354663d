"""Tags that only a container holds, H.273's codes, and which stream and aspect are shown."""

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose

from duolux import DuoluxError
from duolux.driver.prepare.light import upright_pixels
from duolux.driver.sources.frame import BadFrame
from duolux.driver.sources.options import SourceOptions
from duolux.driver.sources.video.frames import FrameConverter
from duolux.driver.sources.video.tags import StreamDefaults

from tests.colour_science import colour
from tests.driver.sources.heif_files import box
from tests.driver.sources.sample_files import HDR10, clip, ffmpeg, first, flat_planes, opened
from tests.support import shared

HEVC = ["-c:v", "libx265", "-x265-params", "lossless=1:log-level=none"]
CODES = 500, 480, 540


def tagged(layout="yuv444p10le", primaries=1, transfer=8, matrix=1):
    """A flat picture through the converter: its frame, and the "read as" line."""
    picture = av.VideoFrame(16, 16, layout)
    for plane, code in zip(picture.planes, CODES, strict=False):
        np.frombuffer(plane, "u2")[:] = code
    picture.color_primaries, picture.color_trc, picture.colorspace = primaries, transfer, matrix
    picture.color_range = 2
    convert = FrameConverter("test", StreamDefaults(), SourceOptions(), None)
    return convert(picture), convert.description


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "prores.mov"])
def test_tags_that_only_the_container_holds_are_used(tmp_path, name):
    codec = ["-c:v", "prores_ks"] if "prores" in name else HEVC
    plain = clip(tmp_path / "plain.mov", flat_planes(*CODES), "yuv420p10le", *codec)
    ffmpeg("-i", plain, "-c", "copy", *HDR10, "-movflags", "write_colr", tmp_path / name)
    expected = first(plain, transfer="pq", primaries="bt2020", matrix="bt2020")
    assert_allclose(first(tmp_path / name), expected)


def dolby_vision(folder, profile, compatibility, *tags):
    """HEVC with Dolby's record in place of some boxes that nothing needs."""
    path = clip(folder / "a.mp4", flat_planes(*CODES), "yuv420p10le", *HEVC, *tags)
    data = path.read_bytes()
    start = data.rindex(b"fiel") - 4
    end = data.rindex(b"stts") - 4
    record = bytes([1, 0, profile << 1, 0x0D, compatibility << 4]).ljust(end - start - 8, b"\0")
    path.write_bytes(data[:start] + box("dvcC", record) + data[end:])
    return path


def test_dolby_vision_is_refused_or_named(tmp_path):
    with pytest.raises(DuoluxError, match="Dolby Vision profile 5"):
        opened(dolby_vision(tmp_path, 5, 0))
    description = opened(dolby_vision(tmp_path, 8, 1, *HDR10)).description
    assert "Dolby Vision ignored" in description
    assert "pq, bt2020" in description


def test_dynamic_metadata_are_named():
    path = shared("data/video/hdr10-video-with-sdr-container.mp4")
    assert "HDR10+ ignored" in opened(path).description


@pytest.mark.parametrize("code", [1, 4, 5, 6, 7, 8, 9, 11, 12, 22])
def test_each_set_of_primaries_and_its_derived_matrix_match_colour_science(code):
    frame, _ = tagged(primaries=code, matrix=12)
    h273 = colour.models.rgb.itut_h_273
    corners, white = h273.COLOUR_PRIMARIES_ITUTH273[code], h273.CCS_WHITEPOINTS_ITUTH273[code]
    assert_allclose(frame.primaries, [*corners, white], atol=1e-3)
    k = colour.normalised_primary_matrix(corners, white)[1, ::2]
    expected = colour.YCbCr_to_RGB(CODES, k, in_bits=10, in_legal=False, in_int=True)
    assert_allclose(upright_pixels(frame)[0, 0], expected, atol=1e-3)


def test_the_identity_matrix_is_green_blue_and_red():
    assert_allclose(tagged(matrix=0)[0].pixels[0, 0], np.roll(CODES, 1) / 1023, rtol=1e-6)


def test_digital_cinema_follows_st_428():
    frame, description = tagged("xyz12le", primaries=2, transfer=2, matrix=2)
    assert "st428, xyz primaries" in description
    expected = colour.models.eotf_DCDM((CODES[0] >> 4) / 4095) / 48
    assert_allclose(frame.pixels[0, 0], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("tags", "name"),
    [
        ({"matrix": 8}, "YCgCo"),
        ({"matrix": 10}, "constant luminance"),
        ({"matrix": 11}, "YDzDx"),
        ({"matrix": 13}, "constant luminance"),
        ({"matrix": 14}, "ICtCp"),
        ({"matrix": 15}, "IPT-C2"),
        ({"matrix": 16}, "YCgCo-Re"),
        ({"matrix": 17}, "YCgCo-Ro"),
        ({"matrix": 99}, "reserved"),
        ({"matrix": 12, "primaries": 2}, "unknown primaries"),
        ({"transfer": 9}, "logarithmic 100:1"),
        ({"transfer": 10}, "logarithmic 316:1"),
        ({"transfer": 99}, "code 99"),
        ({"layout": "bayer_rggb16le"}, "camera raw"),
    ],
)
def test_a_code_that_is_not_supported_is_refused_by_name(tags, name):
    frame, _ = tagged(**tags)
    assert isinstance(frame, BadFrame)
    assert name in str(frame)


@pytest.mark.parametrize(
    ("tags", "note"),
    [
        ({"primaries": 99}, "primaries code 99 ignored"),
        ({"transfer": 11}, "xvYCC extended gamut ignored"),
        ({"layout": "yuva444p10le"}, "alpha ignored"),
    ],
)
def test_what_is_not_applied_is_named(tags, note):
    assert note in tagged(**tags)[1]


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4"])
def test_the_default_stream_is_played(tmp_path, name):
    sources = [("-f", "lavfi", "-i", f"color=s={size}:d=0.2") for size in ("64x48", "32x16")]
    choice = ["-map", 0, "-map", 1, "-disposition:0", 0, "-disposition:1", "default"]
    ffmpeg(*sources[0], *sources[1], *choice, tmp_path / name)
    assert first(tmp_path / name).shape == (16, 32, 3)


@pytest.mark.parametrize("codec", ["mpeg2video", "libx264"])
def test_an_aspect_that_changes_is_followed_from_its_first_frame(tmp_path, codec):
    parts = []
    for aspect in ("4:3", "16:9"):
        source = ["-f", "lavfi", "-i", "testsrc2=size=64x48", "-frames:v", 20, "-aspect", aspect]
        parts.append(ffmpeg(*source, "-c:v", codec, "-bf", 2, "-f", "mpegts", "-"))
    (tmp_path / "a.ts").write_bytes(b"".join(parts))
    source = opened(tmp_path / "a.ts", loop=True)
    assert_allclose(
        [source.read().pixel_aspect for _ in range(42)], [1] * 20 + [4 / 3] * 20 + [1] * 2
    )


def test_the_containers_aspect_replaces_the_codecs(tmp_path):
    plain = clip(tmp_path / "a.mp4", flat_planes(*CODES), "yuv420p10le", *HEVC, "-aspect", 2)
    ffmpeg("-i", plain, "-c", "copy", "-aspect", 3, tmp_path / "a.mkv")
    assert opened(tmp_path / "a.mkv").read().pixel_aspect == pytest.approx(1.5)
