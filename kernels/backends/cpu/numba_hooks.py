"""Everything that duolux takes from Numba's private modules.

The cache and option hooks only save time. Where a release of Numba lacks one, its stock behaviour
is used instead.
"""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, event

__all__ = [
    "call",
    "call_kernel",
    "cgutils",
    "enable_cache",
    "has_cpu_feature",
    "omit_reference_counts",
    "on_compile",
]

log = logging.getLogger(__name__)


def enable_cache(dispatcher: Any, folder: str) -> None:
    """Keep a function's machine code under `folder`."""
    if numba.config.DISABLE_JIT:
        return
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        with suppress(RuntimeError):  # No folder is writable, so it is compiled on every start.
            if (fast_cache := _fast_cache_class()) and hasattr(dispatcher, "_cache"):
                dispatcher._cache = fast_cache(dispatcher.py_func)
            else:
                dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = previous


@cache
def _fast_cache_class() -> type | None:
    """A cache that loads without Numba's compiler and SciPy's BLAS, which saves about a second."""
    try:
        from numba.core.caching import CompileResultCacheImpl, FunctionCache
        from numba.core.runtime import rtsys

        load, start_runtime = FunctionCache._load_overload, rtsys.initialize
    except (ImportError, AttributeError) as error:
        log.debug("using Numba's stock cache: %s", error)
        return None

    class MachineCode(CompileResultCacheImpl):  # type: ignore[misc]
        def reduce(self, result: Any) -> Any:
            """Leave out the Python modules of the kernel's callees, which loading would import."""
            *parts, _environments = super().reduce(result)
            return *parts, ()

    class FastCache(FunctionCache):  # type: ignore[misc]
        _impl_class = MachineCode

        def load_overload(self, signature: Any, context: Any) -> Any:
            start_runtime(context)
            with _locked(self.cache_path), suppress(OSError):
                return load(self, signature, context)

        def save_overload(self, signature: Any, result: Any) -> None:
            with _locked(self.cache_path), suppress(OSError):  # A full disk only costs time.
                super().save_overload(signature, result)

    return FastCache


@contextmanager
def _locked(folder: str) -> Iterator[None]:
    """Without a lock, two processes that save at once can swap two signatures' code."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def omit_reference_counts(dispatcher: Any) -> None:
    """Compile a function that allocates nothing without atomic counts on its arrays."""
    with suppress(AttributeError):
        if hasattr(dispatcher.targetdescr.options, "_nrt"):
            dispatcher.targetoptions["_nrt"] = False


def call(builder: Any, name: str, returns: Any, *args: Any) -> Any:
    """Emit a call of an LLVM intrinsic or a C function."""
    signature = ir.FunctionType(returns, [each.type for each in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def call_kernel(context: Any, builder: Any, kernel: Any, signature: Any, args: list[Any]) -> Any:
    """Emit a call of a kernel from a plain function. Gives whether it raised an exception."""
    compiled = kernel.dispatcher.overloads[signature.args]
    context.add_linking_libs([compiled.library])
    status, _ = context.call_internal_no_propagate(builder, compiled.fndesc, signature, args)
    return status.is_error


def has_cpu_feature(name: str) -> bool:
    """Whether kernels are compiled for an LLVM feature such as "avx512f"; False if unknown."""
    try:
        from numba.core.registry import cpu_target

        return f"+{name}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    except (ImportError, AttributeError):
        return False


def on_compile(callback: Callable[[str], None]) -> None:
    """Call `callback` with the name of a function's module whenever Numba starts to compile one."""

    class CompileListener(event.Listener):  # type: ignore[misc]
        def on_start(self, compiling: Any) -> None:
            callback(compiling.data["dispatcher"].__module__)

        def on_end(self, compiling: Any) -> None:
            pass

    event.register("numba:compile", CompileListener())
