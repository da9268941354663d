"""Scalar float32 maths that vectorises: no calls, no tables, and selects in place of branches.

A bare Python float in a kernel is a float64, which halves the values in a vector. So constants go
through `f32`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from duolux.kernels.backends.cpu.jit import inline
from duolux.kernels.backends.cpu.numba_hooks import call
from duolux.kernels.passes.image import BRIGHTEST

f32: Any = np.float32
i32: Any = np.int32
u32: Any = np.uint32
Scalar = Any

_INFINITY_BITS = np.uint32(0x7F800000)
_ROOT_HALF_BITS = np.float32(0.5**0.5).view(np.int32)


def _reinterpret(source: Any, target: Any, llvm_type: Any) -> Any:
    def typer(context: Any, value: Any) -> Any:
        return target(source), lambda context, builder, _, args: builder.bitcast(args[0], llvm_type)

    return intrinsic(typer)


bits = _reinterpret(types.float32, types.int32, ir.IntType(32))
from_bits = _reinterpret(types.int32, types.float32, ir.FloatType())


def _widen(context: Any) -> Any:
    def emit(context: Any, builder: Any, *_: Any) -> Any:
        # llvmlite's own `add` accepts only the attributes that it knows.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), emit


wide_vectors = intrinsic(_widen)
"""Call it first in any function with a loop: LLVM otherwise keeps to 256-bit vectors."""


def _interleave(context: Any) -> Any:
    def emit(context: Any, builder: Any, *_: Any) -> Any:
        module = builder.module
        hint = module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(4)])
        loop = ir.MDValue(module, [hint], name=str(len(module.metadata)))
        loop.operands = (loop, hint)

        def back_edge(header: Any) -> Any:
            del builder.branch
            jump = builder.branch(header)
            jump.set_metadata("llvm.loop", loop)
            return jump

        builder.branch = back_edge
        return context.get_dummy_value()

    return types.none(), emit


interleave = intrinsic(_interleave)
"""Call it last in a long loop's body, to keep four vectors in flight.

A chain of polynomials is bound by latency, and runs twice as fast this way.
"""


def _prefetch(context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [args[1]]), pointer)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, word(0), word(3), word(1))
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


prefetch = intrinsic(_prefetch)
"""`prefetch(array, index)` starts to load an element into the cache. Any index is safe."""


def _keep_in_memory(context: Any) -> Any:
    def emit(context: Any, builder: Any, *_: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)
        return context.get_dummy_value()

    return types.none(), emit


keep_in_memory = intrinsic(_keep_in_memory)
"""Makes later code load what was stored. LLVM would take vectors apart instead, which is slower."""


@inline
def larger(a: Scalar, b: Scalar) -> Scalar:
    return a if a > b else b


@inline
def smaller(a: Scalar, b: Scalar) -> Scalar:
    return a if a < b else b


@inline
def clamp(x: Scalar, low: Scalar, high: Scalar) -> Scalar:
    """NaN gives `low`."""
    return smaller(larger(x, low), high)


@inline
def dot(weights: Any, a: Scalar, b: Scalar, c: Scalar) -> Scalar:
    return f32(weights[0]) * a + f32(weights[1]) * b + f32(weights[2]) * c


@inline
def clean_below(light: Scalar, most: Scalar) -> Scalar:
    """NaN and negatives become 0, and +Inf `most`. As unsigned bits, the first two exceed Inf."""
    raw = u32(bits(light))
    return from_bits(i32(u32(0) if raw > _INFINITY_BITS else smaller(raw, u32(bits(most)))))


@inline
def clean(light: Scalar) -> Scalar:
    return clean_below(light, f32(BRIGHTEST))


@inline
def log2(x: Scalar) -> Scalar:
    """For x >= 0, within 3e-6; zero gives -127. A minimax polynomial on the mantissa."""
    exponent = i32(i32(bits(x) - _ROOT_HALF_BITS) >> 23)
    m = from_bits(i32(bits(x) - (exponent << 23))) - f32(1)
    p = f32(0.47934802) + m * (f32(-0.36748999) + m * (f32(0.32215478) + m * f32(-0.20659164)))
    return f32(exponent) + m * (f32(1.4427135) + m * (f32(-0.72113186) + m * p))


@inline
def exp2(x: Scalar) -> Scalar:
    """For x < 127, within 3e-6 of the value; never less than 2^-125."""
    x = larger(x, f32(-125))
    whole = np.rint(x)
    f = x - whole
    p = f32(0.69312419) + f * (f32(0.24024099) + f * (f32(0.055906425) + f * f32(0.0095828529)))
    return from_bits(i32(bits(f32(1) + f * p) + (i32(whole) << 23)))


@inline
def power(x: Scalar, exponent: Scalar) -> Scalar:
    return exp2(exponent * log2(x))


@inline
def aligned(size: int) -> Any:
    """Zeroed scratch on a cache line, so that no 512-bit access straddles two."""
    store = np.zeros(size + 16, np.float32)
    skip = -np.intp(store.ctypes.data) % 64 // 4
    return store[skip : skip + size]


@inline
def blend_row(image: Any, start: int, weights: Any, out: Any) -> None:
    """out = Σ weights[k] × image[start + k], four rows at a time."""
    wide_vectors()
    whole = len(weights) // 4 * 4
    for k in range(0, whole, 4):
        a, b, c, d = (
            image[start + k],
            image[start + k + 1],
            image[start + k + 2],
            image[start + k + 3],
        )
        wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for x in range(len(out)):
            out[x] = (out[x] if k else f32(0)) + wa * a[x] + wb * b[x] + wc * c[x] + wd * d[x]
    for k in range(whole, len(weights)):
        row, weight = image[start + k], weights[k]
        for x in range(len(out)):
            out[x] = (out[x] if k else f32(0)) + weight * row[x]
