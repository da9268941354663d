"""Sixteen floats as one value, for stencils that the compiler cannot prove safe to vectorise.

LLVM splits them to suit the CPU. Offsets count from an array's first element, whatever its shape,
and nothing checks them. Arithmetic takes a scalar on either side.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from duolux.kernels.backends.cpu.numba_hooks import call, cgutils, has_cpu_feature

LANES = 16
WIDE = has_cpu_feature("avx512f")
"""Whether the lanes fill one register, and can be masked. Otherwise they are used in halves."""
OCTAVES = 32 if WIDE else 64
Lanes = Any

_INT = ir.IntType(32)
FLOATS, _INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INT, LANES)
_ALIGNMENT = _INT(4)
_HALF = LANES // 2
_HAS_AVX2 = has_cpu_feature("avx2")


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_lanes = _LanesType("lanes")
register_model(_LanesType)(lambda owner, kind: models.PrimitiveModel(owner, kind, FLOATS))


def _shuffle(builder: Any, a: Any, b: Any, order: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(_INTS, list(order)))


def broadcast(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _INT(0))
    return _shuffle(builder, one, one, [0] * LANES)


def _lowered(returns: Any, emit: Callable[..., Any], *kinds: Any) -> Any:
    """An intrinsic's signature and code generator.

    `emit(builder, *values)` is given arrays as pointers, integers as int64, and floats as lanes.
    """

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        def plain(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Integer):
                return context.cast(builder, value, kind, types.int64)
            if kind == _lanes:
                return value
            return broadcast(builder, context.cast(builder, value, kind, types.float32))

        return emit(builder, *map(plain, kinds, args)) or context.get_dummy_value()

    return returns(*kinds), generate


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: _lowered(_lanes, emit, a))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: _lowered(_lanes, emit, a, b))


def _arithmetic(python: Any, name: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"]))
    overload(python)(lambda a, b: (lambda a, b: apply(a, b)) if _lanes in (a, b) else None)


for _name in ("add", "sub", "mul"):
    _arithmetic(getattr(operator, _name), f"f{_name}")
_arithmetic(operator.truediv, "fdiv")

splat = _unary(lambda _, a: a)
floor = _unary(lambda builder, a: call(builder, "llvm.floor.v16f32", FLOATS, a))


def _extreme(comparison: str, instruction: str) -> Any:
    """It gives its second argument if either is NaN, as x86 does in one instruction."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        if WIDE or not _HAS_AVX2:
            return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)
        # LLVM would make masks and blends of the same select, which take twice as long.
        pairs = zip(_halves(builder, a), _halves(builder, b), strict=True)
        parts = (
            call(builder, f"llvm.x86.avx.{instruction}.ps.256", p.type, p, q) for p, q in pairs
        )
        return _joined(builder, parts)

    return _binary(emit)


highest, lowest = _extreme(">", "max"), _extreme("<", "min")

evens = _binary(lambda builder, a, b: _shuffle(builder, a, b, range(0, 2 * LANES, 2)))
odds = _binary(lambda builder, a, b: _shuffle(builder, a, b, range(1, 2 * LANES, 2)))
_ZIPPED = [side * LANES + lane for lane in range(LANES) for side in (0, 1)]
zip_low = _binary(lambda builder, a, b: _shuffle(builder, a, b, _ZIPPED[:LANES]))
zip_high = _binary(lambda builder, a, b: _shuffle(builder, a, b, _ZIPPED[LANES:]))


def _permuted(builder: Any, values: Any, indices: Any) -> Any:
    """values[indices], wrapping round. LLVM makes this one instruction if they fit a register."""
    count = values.type.count
    indices = builder.and_(indices, indices.type([count - 1] * count))
    picked = values.type(ir.Undefined)
    for each in map(_INT, range(count)):
        value = builder.extract_element(values, builder.extract_element(indices, each))
        picked = builder.insert_element(picked, value, each)
    return picked


def _halves(builder: Any, value: Any) -> list[Any]:
    kind = ir.VectorType(_INT, _HALF)
    orders = (kind(list(range(first, first + _HALF))) for first in (0, _HALF))
    return [builder.shuffle_vector(value, value, order) for order in orders]


def _joined(builder: Any, halves: Iterable[Any]) -> Any:
    low, high = halves
    return _shuffle(builder, low, high, range(LANES))


def _among_eight(builder: Any, eight: Any, indices: Any) -> Any:
    def permuted(half: Any) -> Any:
        if _HAS_AVX2:  # It wraps round by itself.
            return call(builder, "llvm.x86.avx2.permps", eight.type, eight, half)
        return _permuted(builder, eight, half)

    return _joined(builder, map(permuted, _halves(builder, indices)))


def _pick(builder: Any, values: Any, places: Any) -> Any:
    indices = builder.fptosi(places, _INTS)
    if WIDE:
        return _permuted(builder, values, indices)
    low, high = (_among_eight(builder, half, indices) for half in _halves(builder, values))
    return builder.select(builder.icmp_signed("<", indices, _INTS([_HALF] * LANES)), low, high)


pick = _binary(_pick)
"""values[places], for whole numbers under `LANES`: one instruction, where `gather` is sixteen."""
lane = intrinsic(
    lambda _, a, index: _lowered(types.float32, ir.IRBuilder.extract_element, a, index)
)


def _address(builder: Any, data: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(data, [at]), FLOATS.as_pointer())


def _load(builder: Any, data: Any, at: Any) -> Any:
    return builder.load(_address(builder, data, at), align=4)


def _store(builder: Any, data: Any, at: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, at), align=4)


def _first(builder: Any, count: Any) -> Any:
    limit = broadcast(builder, builder.trunc(count, _INT))
    return builder.icmp_signed("<", ir.Constant(_INTS, list(range(LANES))), limit)


def _load_some(builder: Any, data: Any, at: Any, count: Any) -> Any:
    value = cgutils.alloca_once(builder, FLOATS)
    whole = builder.icmp_signed(">=", count, count.type(LANES))
    with builder.if_else(whole, likely=True) as (all_of_them, some):
        with all_of_them:
            builder.store(_load(builder, data, at), value)
        with some:
            args = _address(builder, data, at), _ALIGNMENT, _first(builder, count), FLOATS(None)
            builder.store(call(builder, "llvm.masked.load.v16f32.p0", FLOATS, *args), value)
    return builder.load(value)


def _store_some(builder: Any, data: Any, at: Any, value: Any, count: Any) -> None:
    whole = builder.icmp_signed(">=", count, count.type(LANES))
    with builder.if_else(whole, likely=True) as (all_of_them, some):
        with all_of_them:
            _store(builder, data, at, value)
        with some:
            args = value, _address(builder, data, at), _ALIGNMENT, _first(builder, count)
            call(builder, "llvm.masked.store.v16f32.p0", ir.VoidType(), *args)


def _gather(builder: Any, data: Any, rows: Any, columns: Any, width: Any) -> Any:
    starts = builder.mul(
        builder.fptosi(rows, _INTS), broadcast(builder, builder.trunc(width, _INT))
    )
    return _elements(builder, data, builder.add(starts, builder.fptosi(columns, _INTS)))


def _elements(builder: Any, data: Any, offsets: Any) -> Any:
    # llvmlite checks for a single index and expects a single address, so both are put in after.
    addresses = builder.gep(data, [_INT(0)])
    addresses.indices, addresses.type = [offsets], ir.VectorType(addresses.type, LANES)
    args = addresses, _ALIGNMENT, ir.VectorType(ir.IntType(1), LANES)([1] * LANES), FLOATS(None)
    return call(builder, "llvm.masked.gather.v16f32.v16p0", FLOATS, *args)


gather = intrinsic(
    lambda _, array, rows, columns, width: _lowered(_lanes, _gather, array, rows, columns, width)
)
"""The elements at rows × width + columns, which are whole numbers."""
load = intrinsic(lambda _, array, at: _lowered(_lanes, _load, array, at))
store = intrinsic(lambda _, array, at, value: _lowered(types.none, _store, array, at, value))
load_some = intrinsic(lambda _, array, at, count: _lowered(_lanes, _load_some, array, at, count))
"""Only the first `count`, for the end of a row; the rest are 0."""
store_some = intrinsic(
    lambda _, array, at, value, count: _lowered(types.none, _store_some, array, at, value, count)
)


def _thirds(builder: Any, value: Any, part: int) -> Any:
    return _shuffle(builder, value, value, [(part * LANES + i) // 3 for i in range(LANES)])


def _channel(builder: Any, a: Any, b: Any, c: Any, channel: int) -> Any:
    places = [3 * i + channel for i in range(LANES)]
    early = _shuffle(builder, a, b, [place % (2 * LANES) for place in places])
    return _shuffle(
        builder, early, c, [i if p < 2 * LANES else p - LANES for i, p in enumerate(places)]
    )


def _three(emit: Callable[..., Any], *kinds: Any) -> Any:
    def all_three(builder: Any, *values: Any) -> Any:
        return cgutils.pack_array(builder, [emit(builder, *values, k) for k in range(3)])

    return _lowered(types.UniTuple(_lanes, 3), all_three, *kinds)


def _pixels(builder: Any, red: Any, green: Any, blue: Any, part: int) -> Any:
    places = [divmod(part * LANES + i, 3) for i in range(LANES)]
    early = _shuffle(builder, red, green, [x + c % 2 * LANES for x, c in places])
    late = [x + LANES if c == 2 else i for i, (x, c) in enumerate(places)]
    return _shuffle(builder, early, blue, late)


interleaved = intrinsic(lambda _, a, b, c: _three(_pixels, a, b, c))
"""The inverse of `channels`."""
repeat3 = intrinsic(lambda _, a: _three(_thirds, a))
"""Each value three times over, to go with three vectors of interleaved channels."""
channels = intrinsic(lambda _, a, b, c: _three(_channel, a, b, c))
"""Three vectors of interleaved pixels as their red, green and blue."""


def _any_above(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


any_above = intrinsic(lambda _, a, b: _lowered(types.boolean, _any_above, a, b))


def _mantissa(builder: Any, a: Any) -> Any:
    fraction = builder.and_(builder.bitcast(a, _INTS), _INTS([0x007FFFFF] * LANES))
    return builder.bitcast(builder.or_(fraction, _INTS([0x3F800000] * LANES)), FLOATS)


def _by_octave(builder: Any, table: Any, value: Any) -> Any:
    octaves = builder.lshr(builder.bitcast(value, _INTS), _INTS([23] * LANES))
    if WIDE:
        low, high = (_load(builder, table, _INT(at)) for at in (0, LANES))
        return call(builder, "llvm.x86.avx512.vpermi2var.ps.512", FLOATS, low, octaves, high)
    fine, coarse = _halves(builder, _load(builder, table, _INT(0)))
    eights = builder.lshr(octaves, _INTS([3] * LANES))
    return builder.fmul(_among_eight(builder, fine, octaves), _among_eight(builder, coarse, eights))


def _of_octave(builder: Any, values: Any, value: Any) -> Any:
    octaves = builder.lshr(builder.bitcast(value, _INTS), _INTS([23] * LANES))
    if WIDE:
        return call(builder, "llvm.x86.avx512.permvar.sf.512", FLOATS, values, octaves)
    return _among_eight(builder, _halves(builder, values)[0], octaves)


of_octave = _binary(_of_octave)
"""values[(floor(log2(a)) - 1) % 8], of eight values that fill the lanes twice."""
mantissa = _unary(_mantissa)
by_octave = intrinsic(lambda _, table, a: _lowered(_lanes, _by_octave, table, a))
"""A factor for octave k = floor(log2(a)) + OCTAVES - 1, from a table that sits in registers.

It is table[k] if `WIDE`, and else table[k % 8] × table[8 + k // 8].
"""


def _store_codes(array: Any, at: Any, value: Any, count: Any, *, streaming: bool) -> Any:
    bits = array.dtype.bitwidth
    kind = ir.VectorType(ir.IntType(bits), LANES)

    def emit(builder: Any, data: Any, at: Any, value: Any, count: Any) -> None:
        whole = builder.fptosi(value, _INTS)
        if not WIDE:  # AVX2 narrows integers quickly only if they saturate.
            whole = call(builder, "llvm.smax.v16i32", _INTS, whole, _INTS(None))
            whole = call(builder, "llvm.smin.v16i32", _INTS, whole, _INTS([2**bits - 1] * LANES))
        codes = builder.trunc(whole, kind)
        address = builder.bitcast(builder.gep(data, [at]), kind.as_pointer())
        is_full = builder.icmp_signed(">=", count, count.type(LANES))
        with builder.if_else(is_full, likely=True) as (all_of_them, some):
            with all_of_them:
                stored = builder.store(codes, address, align=LANES * bits // 8 if streaming else 1)
                if streaming:
                    stored.set_metadata("nontemporal", builder.module.add_metadata([_INT(1)]))
            with some:
                args = codes, address, _INT(1), _first(builder, count)
                call(builder, f"llvm.masked.store.v16i{bits}.p0", ir.VoidType(), *args)

    return _lowered(types.none, emit, array, at, value, count)


store_codes = intrinsic(lambda _, a, at, value, n: _store_codes(a, at, value, n, streaming=False))
"""Store the whole parts of the first `count`, in an array of unsigned integers."""
stream_codes = intrinsic(lambda _, a, at, value, n: _store_codes(a, at, value, n, streaming=True))
"""The same, past the cache. The address must be a multiple of the size of `LANES` codes."""


def _pairs_at(builder: Any, table: Any, knots: Any, at: Any) -> Any:
    """Plain loads, ordered so that no shuffle crosses 128 bits. Gathers are slower on most CPUs."""
    pair = ir.DoubleType()
    table, knots = builder.bitcast(table, pair.as_pointer()), builder.gep(knots, [at])
    knots = builder.bitcast(knots, _INT.as_pointer())
    sides = [ir.VectorType(pair, _HALF)(ir.Undefined)] * 2
    for i in range(LANES):
        knot = builder.zext(builder.load(builder.gep(knots, [_INT(i)]), align=4), ir.IntType(64))
        entry, side = builder.load(builder.gep(table, [knot]), align=4), i // 2 % 2
        sides[side] = builder.insert_element(sides[side], entry, _INT(i // 4 * 2 + i % 2))
    a, b = (builder.bitcast(side, FLOATS) for side in sides)
    places = [i // 2 % 2 * LANES + i // 4 * 4 + i % 2 * 2 for i in range(LANES)]
    parts = [_shuffle(builder, a, b, [place + k for place in places]) for k in (0, 1)]
    return cgutils.pack_array(builder, parts)


as_knots = _unary(lambda builder, a: builder.bitcast(builder.fptosi(a, _INTS), FLOATS))
"""The whole parts, as the bits of integers, for `pairs_at`."""
pairs_at = intrinsic(
    lambda _, table, knots, at: _lowered(types.UniTuple(_lanes, 2), _pairs_at, table, knots, at)
)
"""Both columns of an (n, 2) table, at the `as_knots` that were stored at `knots[at]`."""


def _count_above(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.ctpop(builder.zext(mask, ir.IntType(64)))


def _octave(builder: Any, a: Any) -> Any:
    biased = builder.lshr(builder.bitcast(a, _INTS), _INTS([23] * LANES))
    return builder.sitofp(builder.sub(biased, _INTS([127] * LANES)), FLOATS)


def _ldexp(builder: Any, a: Any, octaves: Any) -> Any:
    step = builder.shl(builder.fptosi(octaves, _INTS), _INTS([23] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(a, _INTS), step), FLOATS)


count_above = intrinsic(lambda _, a, b: _lowered(types.int64, _count_above, a, b))
octave = _unary(_octave)
"""floor(log2(a)), for a normal a > 0."""
ldexp = _binary(_ldexp)
"""a × 2^octaves, for whole octaves and a normal result."""
