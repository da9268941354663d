"""NVIDIA's run-time compiler, from its wheel. It needs no GPU and no driver."""

import ctypes
from functools import cache
from importlib import metadata

from tests.support import unavailable


@cache
def _library():
    try:
        files = metadata.files("nvidia-cuda-nvrtc")
    except metadata.PackageNotFoundError:
        unavailable("needs nvidia-cuda-nvrtc, from the dev extra")
    # NVRTC looks for its built-ins by name, so they are loaded first.
    names = "libnvrtc-builtins.so", "libnvrtc.so"
    paths = [next(file.locate() for file in files if file.name.startswith(name)) for name in names]
    return [ctypes.CDLL(str(path)) for path in paths][-1]


def compile_log(code, options):
    """What the compiler says of `code`, which must compile."""
    nvrtc, program, size = _library(), ctypes.c_void_p(), ctypes.c_size_t()
    assert not nvrtc.nvrtcCreateProgram(ctypes.byref(program), code.encode(), None, 0, None, None)
    words = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
    status = nvrtc.nvrtcCompileProgram(program, len(words), words)
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    assert status == 0, log.value.decode()
    return log.value.decode()
