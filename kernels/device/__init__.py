"""The passes as kernel launches, written once for OpenGL and CUDA."""

from duolux.kernels.device.device import Device
from duolux.kernels.device.dual import DualLaunches
from duolux.kernels.device.image import ImageLaunches
from duolux.kernels.device.led import LedLaunches
from duolux.kernels.device.memory import DeviceMemory
from duolux.kernels.device.perceptual import PerceptualLaunches
from duolux.kernels.device.prepare import PrepareLaunches
from duolux.kernels.device.rear import RearLaunches
from duolux.kernels.passes import Backend


def backend_on(device: Device) -> Backend:
    memory = DeviceMemory(device)
    return Backend(
        name=device.name,
        memory=memory,
        image=ImageLaunches(memory),
        prepare=PrepareLaunches(memory),
        led=LedLaunches(memory),
        perceptual=PerceptualLaunches(memory),
        rear=RearLaunches(memory),
        dual=DualLaunches(memory),
    )


def device_of(backend: Backend) -> Device | None:
    """None for a back end that works on the host."""
    return backend.memory.device if isinstance(backend.memory, DeviceMemory) else None
