"""The public `score`: evaluate's figures for one pair of frames."""

import numpy as np
from numpy.typing import ArrayLike

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.base.options import options_of
from duolux.calibration.base.types import Light
from duolux.calibration.display.profile import Display, check_display
from duolux.calibration.standards.colour import luminance_of
from duolux.driver.tools.evaluate.options import DEFAULT_PIXELS_PER_DEGREE, EvaluateOptions
from duolux.driver.tools.evaluate.scoring import FrameScorer
from duolux.driver.tools.evaluate.vision_model import BRIGHTEST_CD_M2


def score(
    shown: ArrayLike,
    wanted: ArrayLike,
    *,
    display: Display | None = None,
    ppd: float = DEFAULT_PIXELS_PER_DEGREE,
    predictor: bool = True,
) -> dict[str, float]:
    """How close `shown` looks to `wanted`, by the keys of `duolux evaluate --json`.

    Both are (H, W, 3), (H, W, 1) or (H, W) in cd/m², in the primaries of `display` or else BT.709.
    If `shown` is grey, only luminance counts. `ppd` is the viewer's pixels per degree. Without
    the `predictor`, it takes half of the time, and the `visible` keys are left out.
    """
    if display is not None:
        check_display(display)
    given = ppd.item() if isinstance(ppd, np.generic) else ppd
    ppd = options_of(EvaluateOptions)["ppd"].parse(given) or DEFAULT_PIXELS_PER_DEGREE
    primaries = display.primaries if display else None
    emitted, target = _checked(shown, "shown"), _checked(wanted, "wanted")
    if emitted.shape[:2] != target.shape[:2]:
        raise DuoluxError(
            f"shown has shape {emitted.shape} but wanted has {target.shape}; give them one size"
        )
    if emitted.shape[2] < target.shape[2]:
        target = luminance_of(target, primaries)[..., None]
    scorer = FrameScorer(emitted.shape, primaries, ppd, predictor)
    frames = map(scorer.perceive, (emitted, np.broadcast_to(target, emitted.shape)))
    return scorer.compare(*frames).scores


def _checked(light: ArrayLike, name: str) -> Light:
    """The caller's light as (H, W, channels) float32. NaN and negative values become black."""
    try:
        frame = np.asarray(light)
    except (TypeError, ValueError) as error:
        raise DuoluxError(f"{name} is not an array ({error}); give a NumPy array") from error
    if frame.dtype.kind not in "fiub":
        raise DuoluxError(f"{name} holds {frame.dtype} values; give real numbers in cd/m2")
    if frame.ndim < 2 or frame.shape[2:] not in ((), (1,), (3,)) or not frame.size:
        raise DuoluxError(f"{name} has shape {frame.shape}; give (H, W, 3), (H, W, 1) or (H, W)")
    limited = np.fmin(np.fmax(frame, np.float32(0)), np.float32(BRIGHTEST_CD_M2))
    return np.atleast_3d(limited).astype(np.float32)
