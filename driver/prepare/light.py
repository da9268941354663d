"""`read_frames`: reads files as arrays of linear light, for scripts."""

import math
import os
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.base.options import options_of
from duolux.calibration.base.types import Light
from duolux.calibration.display.profile import Display, check_display
from duolux.calibration.standards.colour import BT709, Primaries, conversion
from duolux.calibration.standards.transfer import REFERENCE_WHITE_CD_M2
from duolux.driver.sources.frame import Frame, Planes, Source, good_frames
from duolux.driver.sources.opening import open_path
from duolux.driver.sources.options import SourceOptions

_MAX_VALUE = 1e30


def read_frames(
    path: str | os.PathLike[str],
    *,
    white_cd_m2: float = REFERENCE_WHITE_CD_M2,
    display: Display | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    matrix: str | None = None,
    range: str | None = None,
    window: float | None = None,
    level: float | None = None,
) -> Iterator[Light]:
    """Each frame of a file or a sequence: (H, W, 3) float32 in cd/m² and BT.709 primaries.

    Where the file has no absolute units, a value of 1 becomes `white_cd_m2`. DICOM spans the range
    of `display` and HLG reaches its peak; with none, they take 0.05 to 4000 and 1000 cd/m². A
    gain map is applied for the headroom of `display`, or with none in full. The other keywords act
    as the flags of the same names do.

    Values are finite, and colours outside BT.709 have negative channels. A bad frame is skipped
    with a warning in the log.
    """
    if not 0 < white_cd_m2 < math.inf:
        raise DuoluxError(f"white_cd_m2={white_cd_m2}: expected a finite number above 0")
    if display is not None:
        check_display(display)
    given = {"transfer": transfer, "primaries": primaries, "matrix": matrix, "range": range}
    options = options_of(SourceOptions)
    values = {
        name: options[name].parse(value.item() if isinstance(value, np.generic) else value)
        for name, value in {**given, "window": window, "level": level}.items()
    }
    return _light_frames(open_path(Path(path), SourceOptions(**values), display), white_cd_m2)


def _light_frames(source: Source, white_cd_m2: float) -> Iterator[Light]:
    with closing(source):
        for frame in good_frames(source, []):
            gain = white_cd_m2 if frame.units in ("relative", "sdr") else 1.0
            yield _in_bt709(finite(upright_pixels(frame)), frame.primaries or BT709, gain)


def _in_bt709(pixels: Light, primaries: Primaries, gain: float) -> Light:
    """A new array, and the only one of its size that is made."""
    light = np.empty((*pixels.shape[:2], 3), np.float32)
    if pixels.shape[2] == 3 and primaries != BT709:
        pixels = np.matmul(pixels, conversion(primaries, BT709).T.astype(np.float32), out=light)
    return np.multiply(pixels, gain, out=light)


def upright_pixels(frame: Frame) -> Light:
    """(H, W, 1 or 3), in the frame's own primaries and units."""
    if not isinstance(frame.pixels, Planes):
        return frame.pixels
    from duolux.driver.prepare.draw import linear_pixels
    from duolux.kernels.selection import open_backend

    return linear_pixels(frame, open_backend("cpu"))


def finite(pixels: Light) -> Light:
    """Replace NaN and -Inf with 0, and +Inf with the brightest finite value.

    Very large values are clipped too, so that scaling them later cannot overflow.
    """
    if -_MAX_VALUE <= pixels.min() <= pixels.max() <= _MAX_VALUE:
        return pixels
    brightest = float(pixels.max(initial=1.0, where=np.isfinite(pixels)))
    return np.nan_to_num(pixels, posinf=brightest, neginf=0.0).clip(-_MAX_VALUE, _MAX_VALUE)
