"""Separable maps as small banded matrix products.

BLAS would take the GIL between products and wake its own threads, and LLVM does not keep a block
of sums in registers by itself, so the innermost block is written out as vectors.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from duolux.kernels.backends.cpu.jit import inline, kernel, leaf
from duolux.kernels.backends.cpu.lanes import FLOATS, LANES, WIDE, broadcast, load_some, store_some
from duolux.kernels.backends.cpu.numba_hooks import cgutils
from duolux.kernels.backends.cpu.simd import wide_vectors
from duolux.kernels.backends.cpu.threads import in_bands
from duolux.kernels.backends.host import HostMemory
from duolux.kernels.passes.led import Separable
from duolux.kernels.passes.memory import Array

ROWS = 6
_VECTORS = 3 if WIDE else 1
"""The largest block of sums. It fits the registers, with room for its operands."""
_CELLS_PER_BAND = 8000


def _block_of(vectors: int) -> Any:
    """The intrinsic for a block that is this many vectors wide."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        term_a, term_b, term_c, block, column, first, last = cgutils.unpack_tuple(builder, args[3])

        def address(which: int, *index: Any) -> Any:
            kind = signature.args[which]
            array = context.make_array(kind)(context, builder, args[which])
            return cgutils.get_item_pointer(context, builder, kind, array, index)

        def run(which: int, *row: Any) -> list[Any]:
            start = builder.bitcast(address(which, *row, column), FLOATS.as_pointer())
            return [builder.gep(start, [column.type(k)]) for k in range(vectors)]

        top = builder.mul(block, block.type(ROWS))
        rows = [builder.add(top, top.type(r)) for r in range(ROWS)]
        targets = [target for y in rows for target in run(2, term_c, y)]
        sums = [cgutils.alloca_once_value(builder, FLOATS(None)) for _ in targets]
        with cgutils.for_range(builder, last, start=first) as loop:
            rights = [builder.load(each, align=4) for each in run(1, term_b, loop.index)]
            for r, y in enumerate(rows):
                is_packed = signature.args[0].ndim == 4
                index = (block, loop.index, top.type(r)) if is_packed else (y, loop.index)
                left = broadcast(builder, builder.load(address(0, term_a, *index)))
                for right, total in zip(rights, sums[r * vectors :], strict=False):
                    _accumulate(builder, total, builder.fmul(left, right, flags=["contract"]))
        with builder.if_then(args[4]):
            for total, target in zip(sums, targets, strict=True):
                _accumulate(builder, total, builder.load(target, align=4))
        for total, target in zip(sums, targets, strict=True):
            builder.store(builder.load(total), target, align=4)
        return context.get_dummy_value()

    place = types.UniTuple(types.intp, 7)
    return intrinsic(lambda _, a, b, c, at, add: (types.none(a, b, c, place, types.boolean), emit))


def _accumulate(builder: Any, total: Any, value: Any) -> None:
    builder.store(builder.fadd(builder.load(total), value, flags=["contract"]), total)


_block_1, _block_2, _block_3 = map(_block_of, (1, 2, 3))


@leaf
def _product(top: int, bottom: int, a: Array, b: Array, bands: Array, c: Array) -> None:
    """c[t] = a[t] @ b[t] for each term t. A shorter `a` or `b` repeats; a shorter `c` sums.

    It fills the blocks of rows from `top` to `bottom`. `a` is read faster if it is `_packed`.
    """
    for t in range(len(bands)):
        in_a, in_b, in_c = t % len(a), t % len(b), t % len(c)
        for i in range(top, bottom):
            for j in range(bands.shape[2]):
                column, vectors = bands[t, i, j, 0], bands[t, i, j, 1]
                at = in_a, in_b, in_c, i, column, bands[t, i, j, 2], bands[t, i, j, 3]
                if not WIDE or vectors == 1:
                    _block_1(a, b, c, at, t >= len(c))
                elif vectors == 2:
                    _block_2(a, b, c, at, t >= len(c))
                else:
                    _block_3(a, b, c, at, t >= len(c))


@inline
def _whole_product(a: Array, b: Array, bands: Array, c: Array) -> None:
    top: Any = np.intp(0)  # A literal has a type of its own, and would compile `_product` again.
    _product(top, bands.shape[1], a, b, bands, c)


class MapDirection(NamedTuple):
    """One direction of a map, padded to whole blocks: Σ left[t] @ (input @ right[t])."""

    right: Array
    right_bands: Array
    left: Array
    left_bands: Array
    intermediate: Array


class SeparablePlan(NamedTuple):
    """A `Separable` and its transpose as padded, banded matrices, with scratch arrays."""

    forward: MapDirection
    backward: MapDirection
    site: Array
    packed_site: Array
    gain: Array
    grid: Array
    """Padded and packed; zero but at the sites."""
    plane: Array
    """(1, H, W), padded."""
    gathered: Array
    """(sheets, R, C), padded, for the transposed map."""


@leaf
def _scatter(values: Array, gain: Array, site: Array, grid: Array) -> None:
    for i in range(len(site)):
        grid[site[i]] = values[i] * gain[i]


@kernel
def forward(values: Array, plan: SeparablePlan) -> None:
    """Fill `plan.plane`."""
    stages = plan.forward
    _scatter(values, plan.gain, plan.packed_site, plan.grid.reshape(-1))
    _whole_product(plan.grid, stages.right, stages.right_bands, stages.intermediate)
    _whole_product(stages.left, stages.intermediate, stages.left_bands, plan.plane)


def spread(values: Array, plan: SeparablePlan, out: Array) -> None:
    """`forward`, on every core."""
    right, right_bands, left, left_bands, intermediate = plan.forward
    _scatter(values.reshape(-1), plan.gain, plan.packed_site, plan.grid.reshape(-1))
    least = _CELLS_PER_BAND // (ROWS * plan.plane.shape[2]) + 1
    for a, b, bands, c in (
        (plan.grid, right, right_bands, intermediate),
        (left, intermediate, left_bands, plan.plane),
    ):
        in_bands(_product, bands.shape[1], a, b, bands, c, min_rows=least)
    rows = out.reshape(-1, out.shape[-1])
    copy_corner(plan.plane[0], rows, *rows.shape)


@leaf
def copy_corner(source: Array, out: Array, height: int, width: int) -> None:
    """Between a plane and the corner of a padded one."""
    wide_vectors()
    for y in range(height):
        for x in range(0, width, LANES):
            values = load_some(source, y * source.shape[1] + x, width - x)
            store_some(out, y * out.shape[1] + x, values, width - x)


@kernel
def transposed(plan: SeparablePlan, values: Array) -> None:
    """The transposed map of `plan.plane`."""
    grid, stages = plan.gathered.reshape(-1), plan.backward
    _whole_product(stages.left, plan.plane, stages.left_bands, stages.intermediate)
    _whole_product(stages.intermediate, stages.right, stages.right_bands, plan.gathered)
    for i in range(len(values)):
        values[i] = grid[plan.site[i]] * plan.gain[i]


def plan(separable: Separable) -> SeparablePlan:
    memory = HostMemory()
    down, across = _padded(separable.down, ROWS), _padded(separable.across, LANES)
    (terms, height, rows), (_, columns, width) = down.shape, across.shape
    intermediate = memory.zeros((terms, rows, width))

    def stages(left: Array, right: Array) -> MapDirection:
        dense = np.ones((terms, 1, 1), bool)
        right_bands = _bands(dense.repeat(rows, 1), right != 0, 1)  # A wider band would cost more.
        left_bands = _bands(left != 0, dense.repeat(width, 2), _VECTORS)
        return MapDirection(
            memory.constant(right),
            right_bands,
            memory.constant(_packed(left)),
            left_bands,
            intermediate,
        )

    shape = separable.sheets, separable.down.shape[2], separable.across.shape[1]
    padded = separable.sheets, rows, columns
    sheet, row, column = np.unravel_index(separable.site, shape)
    grid = memory.constant(_packed(np.zeros(padded)))
    return SeparablePlan(
        forward=stages(down, across),
        backward=stages(down.swapaxes(1, 2), across.swapaxes(1, 2)),
        site=_flat((sheet, row, column), padded),
        packed_site=_flat((sheet, row // ROWS, column, row % ROWS), grid.shape),
        gain=memory.constant(separable.gain),
        grid=grid,
        plane=memory.zeros((1, height, width)),
        gathered=memory.zeros(padded),
    )


def _padded(stack: Array, multiple: int) -> Array:
    return np.pad(stack, [(0, 0), *((0, -side % multiple) for side in stack.shape[1:])])


def _packed(stack: Array) -> Array:
    """(terms, blocks, columns, ROWS), so that a block reads contiguous values at each step."""
    return stack.reshape(len(stack), -1, ROWS, stack.shape[2]).swapaxes(2, 3)


def _flat(index: tuple[Array, ...], shape: tuple[int, ...]) -> Array:
    return np.ravel_multi_index(index, shape).astype(np.uint32)


def _bands(a: Array, b: Array, most_vectors: int) -> Array:
    """For each term and block of a @ b: its column, its vectors, and the band that it sums over.

    The arguments are true where the matrices are not zero.
    """
    in_rows = a.reshape(len(a), -1, ROWS, a.shape[2]).any(axis=2)
    vectors, runs = b.shape[2] // LANES, []
    for run in np.array_split(np.arange(vectors), -(-vectors // most_vectors)):
        column = run[0] * LANES
        used = in_rows & b[:, None, :, column : column + len(run) * LANES].any(axis=3)
        first, last = used.argmax(axis=2), used.shape[2] - used[..., ::-1].argmax(axis=2)
        runs.append(
            np.dstack(np.broadcast_arrays(column, len(run), first, last * used.any(axis=2)))
        )
    return np.stack(runs, axis=2).astype(np.intp)
