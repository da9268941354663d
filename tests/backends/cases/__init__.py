"""The cases of each family of passes."""

from tests.backends.cases import dual, image, led, perceptual, prepare, rear  # noqa: F401
from tests.backends.stages import STAGES

__all__ = ["STAGES"]
