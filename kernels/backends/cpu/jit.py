"""How kernels are compiled and cached."""

import hashlib
import logging
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba

from duolux.kernels.backends.cpu.numba_hooks import enable_cache, omit_reference_counts, on_compile

F = TypeVar("F", bound=Callable[..., Any])
log = logging.getLogger(__name__)

# Not "nnan" or "ninf": light from outside may hold either until it has been cleaned.
_OPTIONS = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz", "afn"},
}
_PACKAGE = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from duolux\.([\w.]+) import (\([^)]*\)|.*)", re.M)


def kernel(function: F) -> F:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    enable_cache(compiled, _cache_folder(Path(function.__code__.co_filename)))
    return cast(F, compiled)


def leaf(function: F) -> F:
    """A kernel that allocates nothing, and so needs no reference counts on its arrays."""
    compiled = kernel(function)
    omit_reference_counts(compiled)
    return compiled


def specialised(template: F, name: str, kernel: Any) -> F:
    """A kernel made from `template`, with `kernel` as the global of this `name`."""
    callee = kernel.py_func
    function = FunctionType(template.__code__, template.__globals__ | {name: kernel})
    module = callee.__module__.rpartition(".")[2]
    function.__qualname__ = f"{template.__name__}.{module}.{callee.__qualname__}"
    compiled = numba.njit(**_OPTIONS)(function)
    enable_cache(
        compiled, _cache_folder(*(Path(f.__code__.co_filename) for f in (template, callee)))
    )
    return cast(F, compiled)


def inline(function: F) -> F:
    """A helper that is compiled into the kernels that call it. Python must not call it."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


@cache
def _cache_folder(*sources: Path) -> str:
    """A folder named after the text of `sources` and of every duolux file that they depend on.

    Numba compiles in callees and constants from other files, but misses edits to them.
    """
    files, queue = set(), list(sources)
    while queue:
        if (path := queue.pop()) not in files:
            files.add(path)
            queue += _imported_files(path)
    digest = hashlib.sha256(b"".join(map(_contents, sorted(files)))).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return str(Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home, "duolux"), digest))


@cache
def _imported_files(source: Path) -> list[Path]:
    found = []
    for module, names in _IMPORT.findall(_contents(source).decode()):
        base = _PACKAGE.joinpath(*module.split("."))
        if not base.is_dir():
            found.append(base.with_suffix(".py"))
            continue
        for name in re.findall(r"(\w+)(?: as \w+)?", names):
            member = base / f"{name}.py"
            found.append(member if member.exists() else base / "__init__.py")
    return found


@cache
def _contents(source: Path) -> bytes:
    return source.read_bytes()


@cache
def _announce() -> None:
    log.warning("compiling kernels for this CPU; later runs load them from a cache")


on_compile(lambda module: _announce() if module.startswith("duolux.") else None)
