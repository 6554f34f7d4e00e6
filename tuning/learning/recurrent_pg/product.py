"""The product of small float32 matrices, for compiled code.

A BLAS call spends longer on packing matrices of this size than on multiplying them. Here a tile of the result stays in
the processor's vector registers. LLVM maps the vectors to whatever registers the processor has.
"""

from typing import Any

import numpy as np
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

LANES = 16
"""The columns of a tile."""
_ROWS = 4


def padded(columns: int) -> int:
    """The next number of columns that `multiply` takes."""
    return -(-columns // LANES) * LANES


def multiply(out: NDArray[np.float32], left: NDArray[np.float32], right: NDArray[np.float32], add: bool) -> None:
    """Write `left @ right` to `out`, or `add` it. Rows and columns of `right` beyond those needed are ignored.

    The rows of `out` and `right` must be contiguous, and those of `out` a multiple of `LANES` long.
    """
    out[:] = left @ right[: left.shape[1], : out.shape[1]] + (out if add else 0)


@overload(multiply, jit_options={"no_cfunc_wrapper": True, "forceinline": True})  # type: ignore[untyped-decorator]
def _compiled_multiply(out: Any, left: Any, right: Any, add: Any) -> Any:
    tall, flat = _tile(_ROWS), _tile(1)

    def by_tiles(out: Any, left: Any, right: Any, add: Any) -> None:
        whole = len(out) - len(out) % _ROWS
        for column in range(0, out.shape[1], LANES):
            for row in range(0, whole, _ROWS):
                tall(out, left, right, row, column, add)
            for row in range(whole, len(out)):
                flat(out, left, right, row, column, add)

    return by_tiles


def _tile(rows: int) -> Any:
    """The code for `rows` × `LANES` elements of the product, from a given row and column on."""
    # The cache's digest cannot follow globals of these kinds.
    from llvmlite import ir  # type: ignore[import-untyped]
    from numba import types
    from numba.core import cgutils

    vector = ir.VectorType(ir.FloatType(), LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kinds, (row, column, add) = signature.args, arguments[3:]
        arrays = [context.make_array(kinds[i])(context, builder, arguments[i]) for i in range(3)]
        out, left, right = range(3)

        def element(which: int, *indices: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, kinds[which], arrays[which], indices)

        def lanes(which: int, at: Any) -> Any:
            return builder.bitcast(element(which, at, column), vector.as_pointer())

        own = [builder.add(row, row.type(offset)) for offset in range(rows)]
        firsts = (builder.select(add, builder.load(lanes(out, at), align=4), vector(None)) for at in own)
        sums = [cgutils.alloca_once_value(builder, first) for first in firsts]
        with cgutils.for_range(builder, builder.extract_value(arrays[left].shape, 1)) as loop:
            factors = builder.load(lanes(right, loop.index), align=4)
            for at, total in zip(own, sums, strict=True):
                one = builder.insert_element(vector(None), builder.load(element(left, at, loop.index)), row.type(0))
                spread = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))
                term = builder.fmul(spread, factors, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for at, total in zip(own, sums, strict=True):
            builder.store(builder.load(total), lanes(out, at), align=4)

    def typed(context: Any, out: Any, left: Any, right: Any, row: Any, column: Any, add: Any) -> Any:
        return types.void(out, left, right, types.intp, types.intp, types.boolean), generate

    return intrinsic(typed)
