"""The passes in plain NumPy: slow, obvious, and what the other back ends are tested against."""

from duolux.kernels.host import HostMemory
from duolux.kernels.passes import Backend
from duolux.kernels.reference import dual, image, led, perceptual, prepare, rear


def create() -> Backend:
    return Backend(
        name="reference",
        memory=HostMemory(),
        image=image,
        prepare=prepare,
        led=led,
        perceptual=perceptual,
        rear=rear,
        dual=dual,
    )
