"""What compiled code needs to hand work to other threads without the GIL.

Atomic operations on an int64 array, CPython's portable locks, and calls through an address.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from duolux.kernels.backends.cpu.numba_hooks import call, call_kernel, cgutils, has_cpu_feature

_WORD, _INT, _VOID = ir.IntType(64), ir.IntType(32), ir.VoidType()
_POINTER = ir.IntType(8).as_pointer()
_BAND = ir.FunctionType(ir.IntType(1), [_WORD] * 3)
"""From the address of a kernel's arguments, and a first and last row, to whether it failed."""


def _on_word(emit: Any, operands: int) -> Any:
    """An intrinsic on `array[index]`, which gives the value that was there."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return emit(builder, builder.gep(data, [args[1]]), *args[2:])

    word = types.int64
    if operands:
        return intrinsic(lambda _, array, index, value: (word(array, word, word), generate))
    return intrinsic(lambda _, array, index: (word(array, word), generate))


peek = _on_word(lambda builder, at: builder.load_atomic(at, "acquire", 8), 0)
add = _on_word(lambda builder, at, value: builder.atomic_rmw("add", at, value, "seq_cst"), 1)
swap = _on_word(lambda builder, at, value: builder.atomic_rmw("xchg", at, value, "seq_cst"), 1)


def _on_integers(emit: Any, *kinds: Any) -> Any:
    """The signature and generator of an intrinsic from integers to one integer."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        value = emit(builder, *args)
        return _WORD(0) if value is None or value.type == _VOID else builder.zext(value, _WORD)

    return types.int64(*[types.int64] * len(kinds)), generate


def _new_lock(builder: Any) -> Any:
    return builder.ptrtoint(call(builder, "PyThread_allocate_lock", _POINTER), _WORD)


def _acquire(builder: Any, lock: Any) -> Any:
    lock = builder.inttoptr(lock, _POINTER)
    return call(builder, "PyThread_acquire_lock", _INT, lock, _INT(1))


def _release(builder: Any, lock: Any) -> Any:
    return call(builder, "PyThread_release_lock", _VOID, builder.inttoptr(lock, _POINTER))


def _pause(builder: Any) -> Any:
    return call(builder, "llvm.x86.sse2.pause", _VOID) if has_cpu_feature("sse2") else None


def _run_band(builder: Any, function: Any, *args: Any) -> Any:
    return builder.call(builder.inttoptr(function, _BAND.as_pointer()), args)


new_lock = intrinsic(lambda _: _on_integers(_new_lock))
acquire = intrinsic(lambda _, lock: _on_integers(_acquire, lock))
release = intrinsic(lambda _, lock: _on_integers(_release, lock))
pause = intrinsic(lambda _: _on_integers(_pause))
run_band = intrinsic(
    lambda _, function, args, first, last: _on_integers(_run_band, function, args, first, last)
)
"""Call a `bound` kernel on some rows. Returns 1 if it raised an exception, and else 0."""


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value with no owner in its arrays, or threads would fight over their reference counts."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    for k, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        member = _borrowed(context, builder, part, builder.extract_value(value, k))
        value = builder.insert_value(value, member, k)
    return value


def _bound(typing: Any, kernel: Any, args: Any) -> Any:
    called = typing.resolve_function_type(kernel, (types.int64, types.int64, *args), {})

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = cgutils.alloca_once_value(builder, _borrowed(context, builder, args, values[1]))
        function = ir.Function(builder.module, _BAND, builder.module.get_unique_name("band"))
        function.linkage = "internal"
        inner, (address, *rows) = ir.IRBuilder(function.append_basic_block()), function.args
        unpacked = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(address, packed.type)))
        inner.ret(call_kernel(context, inner, kernel, called, [*rows, *unpacked]))
        addresses = [builder.ptrtoint(each, _WORD) for each in (function, packed)]
        return context.make_tuple(builder, signature.return_type, addresses)

    return types.UniTuple(types.int64, 2)(kernel, args), generate


bound = intrinsic(_bound)
"""The addresses of `kernel(first, last, *args)` and of its arguments, until the caller returns."""
