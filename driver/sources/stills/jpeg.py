"""JPEG, through Pillow, which refuses a truncated file where others fill it with grey."""

import warnings
from pathlib import Path

import numpy as np
from PIL.ExifTags import Base
from PIL.JpegImagePlugin import JpegImageFile

from duolux.driver.sources.decoding import check_size
from duolux.driver.sources.picture import Picture, upright
from duolux.driver.sources.stills import icc


def read_jpeg(path: Path) -> Picture:
    with warnings.catch_warnings(action="ignore"), JpegImageFile(path) as image:
        check_size(*image.size)
        codes = np.atleast_3d(np.asarray(image.convert("RGB") if image.mode == "CMYK" else image))
        encoding, note = icc.from_profile(image.info.get("icc_profile"))
        return Picture(
            upright(codes, image.getexif().get(Base.Orientation)), encoding, notes=(note,)
        )
