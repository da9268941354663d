"""Choosing a back end. None is imported before it is asked for."""

from importlib import import_module

from duolux.calibration.errors import DuoluxError
from duolux.calibration.options import unknown
from duolux.kernels.passes import Backend

NAMES = ("auto", "cpu", "reference")


def open_backend(name: str | Backend) -> Backend:
    if isinstance(name, Backend):
        return name
    if name not in NAMES:
        raise DuoluxError(unknown("back end", name, NAMES))
    backend: Backend = import_module(f"duolux.kernels.{'cpu' if name == 'auto' else name}").create()
    return backend
