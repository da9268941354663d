"""Transfer functions between a signal of 0 to 1 and light: ITU-R BT.2100, and SDR curves."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from duolux.calibration.base.types import Floats

REFERENCE_WHITE_CD_M2 = 203.0
"""Where SDR white and diffuse white sit in an HDR picture (ITU-R BT.2408)."""

PQ_PEAK_CD_M2 = 10000.0
PQ_M1, PQ_M2 = 2610 / 16384, 2523 / 32
PQ_C1, PQ_C2, PQ_C3 = 3424 / 4096, 2413 / 128, 2392 / 128

HLG_PEAK_CD_M2 = 1000.0
HLG_A = 0.17883277
HLG_B, HLG_C = 1 - 4 * HLG_A, 0.5 - HLG_A * math.log(4 * HLG_A)
HLG_WEIGHTS = (0.2627, 0.6780, 0.0593)


def pq_to_light(signal: ArrayLike) -> Floats:
    """SMPTE ST 2084, in cd/m²."""
    root = _unit(signal) ** (1 / PQ_M2)
    ratio = np.maximum(root - PQ_C1, 0) / (PQ_C2 - PQ_C3 * root)
    return np.asarray(PQ_PEAK_CD_M2 * ratio ** (1 / PQ_M1))


def light_to_pq(light_cd_m2: ArrayLike) -> Floats:
    power = _unit(np.divide(light_cd_m2, PQ_PEAK_CD_M2)) ** PQ_M1
    return np.asarray(((PQ_C1 + PQ_C2 * power) / (1 + PQ_C3 * power)) ** PQ_M2)


def hlg_to_scene(signal: ArrayLike) -> Floats:
    """HLG's inverse OETF: scene light of 0 to 1, before the system gamma."""
    level = _unit(signal)
    return np.where(level <= 0.5, level**2 / 3, (np.exp((level - HLG_C) / HLG_A) + HLG_B) / 12)


def hlg_gamma(peak_cd_m2: float) -> float:
    """The system gamma. BT.2100 gives one formula for 400 to 2000 cd/m², and one for beyond."""
    ratio = peak_cd_m2 / HLG_PEAK_CD_M2
    if 400 <= peak_cd_m2 <= 2000:
        return 1.2 + 0.42 * math.log10(ratio)
    return 1.2 * math.pow(1.111, math.log2(ratio))


def hlg_gain(scene: ArrayLike, peak_cd_m2: float) -> Floats:
    """HLG's OOTF, as the factor that turns (..., 3) or (..., 1) scene light into cd/m²."""
    scene = np.asarray(scene)
    luminance = scene if scene.shape[-1] == 1 else (scene @ HLG_WEIGHTS)[..., None]
    return np.asarray(peak_cd_m2 * np.maximum(luminance, 1e-12) ** (hlg_gamma(peak_cd_m2) - 1))


def srgb_to_linear(signal: ArrayLike) -> Floats:
    """IEC 61966-2-1."""
    level = _unit(signal)
    return np.where(level <= 0.04045, level / 12.92, ((level + 0.055) / 1.055) ** 2.4)


def linear_to_srgb(linear: ArrayLike) -> Floats:
    level = _unit(linear)
    return np.where(level <= 0.0031308, level * 12.92, 1.055 * level ** (1 / 2.4) - 0.055)


def st428_to_linear(signal: ArrayLike) -> Floats:
    """SMPTE ST 428-1, for digital cinema. 1 is its white of 48 cd/m²."""
    return 52.37 / 48 * _unit(signal) ** 2.6


def power_law(gamma: float) -> Callable[[ArrayLike], Floats]:
    return lambda signal: _unit(signal) ** gamma


GAMMAS = {"bt1886": 2.4, "gamma22": 2.2, "gamma28": 2.8, "linear": 1.0}
CURVES: dict[str, Callable[[ArrayLike], Floats]] = {
    "pq": pq_to_light,
    "hlg": hlg_to_scene,
    "srgb": srgb_to_linear,
    **{name: power_law(gamma) for name, gamma in GAMMAS.items()},
}
"""What each transfer does to one channel. Only HLG has a further step, `hlg_gain`."""


def extended(name: str) -> Callable[[Floats], Floats]:
    """sRGB or a curve of `GAMMAS`, continued above 1 and mirrored below 0, for float samples."""

    def curve(signal: Floats) -> Floats:
        size = np.abs(signal)
        beyond = ((size + 0.055) / 1.055) ** 2.4 if name == "srgb" else size ** GAMMAS[name]
        return np.asarray(np.copysign(np.where(size > 1, beyond, CURVES[name](size)), signal))

    return curve


def _unit(values: ArrayLike) -> Floats:
    return np.minimum(np.maximum(values, 0.0, dtype=np.float64), 1.0)
