"""The first page of a TIFF: integers as for an ordinary screen, floats and LogLuv as light."""

from pathlib import Path
from typing import Any

from duolux.calibration.errors import DuoluxError
from duolux.driver.sources.picture import Picture, Samples, upright
from duolux.driver.sources.stills import icc
from duolux.driver.sources.stills.oiio import opened, read_channels

_LAB = (8, 9, 10)
_LOGARITHMIC = (32844, 32845)


def read_tiff(path: Path) -> Picture:
    with opened(path) as image:
        spec = image.spec()
        photometric = spec.getattribute("tiff:PhotometricInterpretation")
        if photometric in _LAB:
            raise DuoluxError("Lab colour is unsupported; save it as RGB")
        if photometric in _LOGARITHMIC:
            from duolux.driver.sources.stills.logluv import read_logluv

            return read_logluv(path)
        samples = upright(_samples(image), spec.getattribute("Orientation"))
    if samples.dtype.kind == "u":
        profile = spec.getattribute("ICCProfile")
        encoding, note = icc.from_profile(None if profile is None else bytes(profile))
        return Picture(samples, encoding, notes=(note,))
    return Picture(samples, notes=("float",))


def _samples(image: Any) -> Samples:
    spec = image.spec()
    kinds = {"uint8": "uint8", "half": "float", "float": "float", "double": "float"}
    count = 3 if spec.nchannels >= 3 else 1
    straight_alpha = spec.alpha_channel == count and spec.getattribute("oiio:UnassociatedAlpha")
    return read_channels(
        image, 0, count + bool(straight_alpha), kinds.get(str(spec.format), "uint16")
    )
