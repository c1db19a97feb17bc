"""What every kernel does with a row: read it, fetch the next one from memory, and check its prediction."""

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from oadm._compiled.kernels.arguments import Guard
from oadm._linalg.kernels.scalar import HINGE, LOGISTIC
from oadm._support.jit import helper
from oadm._support.state import Iterates
from oadm._support.types import Array

SEGMENT = 512  # entries of a row that a round takes between two requests for memory

_CACHE_LINE = 64  # bytes
_LANES = 8  # float64 entries in a cache line
_AHEAD = 1024  # entries; memory answers in about the time that a round spends on this many


@helper
def next_row(index: int, count: int) -> int:
    return index + 1 if index + 1 < count else 0


@helper
def is_valid(loss: int, prediction: float, target: float, guard: Guard) -> bool:
    """False for a bad target, or a prediction that is NaN or dwarfs every target so far."""
    size = abs(target)
    if not size < np.inf or (size != 1.0 and loss in (LOGISTIC, HINGE)):
        return False
    if size > guard.target_scale[0]:
        guard.target_scale[0] = size
    return abs(prediction) < guard.blow_up * guard.target_scale[0]


@helper
def add_to(sums: Iterates, x: Array, z: Array, y: Array) -> None:
    for total, part in ((sums.x, x), (sums.z, z), (sums.y, y)):
        for i in range(len(total)):
            total[i] += part[i]


@helper
def aligned(n: int) -> Array:
    """A new vector that starts on a cache line, so that no vector store is split over two."""
    block = np.empty(n + _LANES)
    start = -np.intp(block.ctypes.data // 8) % _LANES
    return block[start : start + n]


@intrinsic
def prefetch(typing, array, place):  # type: ignore[no-untyped-def]
    """Start loading the cache line of the array's entry at this flat place. Any place is harmless."""

    def generate(context, builder, signature, values):  # type: ignore[no-untyped-def]
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, word(0), word(2), word(1)])  # a read, into the L2 cache, of data
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@helper
def prefetch_ahead(array: Array, start: int, stop: int) -> None:
    """Load as many entries further on as these flat places hold, so that waiting overlaps the arithmetic."""
    for place in range(np.intp(start), np.intp(stop), _CACHE_LINE // array.itemsize):
        prefetch(array, place + _AHEAD)  # type: ignore[call-arg]


@helper
def segment(rows: Array, index: int, start: int) -> range:
    """The places of a row's segment from `start`. It also prefetches the rows ahead."""
    n = rows.shape[1]
    stop = min(start + SEGMENT, n)
    prefetch_ahead(rows, index * n + start, index * n + stop)
    return range(np.uintp(start), np.uintp(stop))  # a test for negative places would stop vectorisation


def read(rows: Array, index: int, cumulative: bool | None, out: Array) -> Array:
    """Row `index`; or, unless `cumulative` is None, its cumulative sum aD⁻¹, written to `out`."""
    raise NotImplementedError("only kernels can call this")


@overload(read, jit_options={"forceinline": True})
def _read(rows, index, cumulative, out):  # type: ignore[no-untyped-def]
    if isinstance(cumulative, types.NoneType):
        return lambda rows, index, cumulative, out: rows[index]
    return lambda rows, index, cumulative, out: _accumulate(rows[index], out)


@helper
def _accumulate(row: Array, out: Array) -> Array:
    whole = len(row) - len(row) % _LANES
    _accumulate_blocks(row, out, whole // _LANES)  # type: ignore[call-arg]
    for i in range(whole, len(row)):
        out[i] = row[i] + (out[i - 1] if i else 0.0)
    return out


@intrinsic
def _accumulate_blocks(typing, row, out, blocks):  # type: ignore[no-untyped-def]
    """The cumulative sum of the first blocks of 8 entries.

    No compiler vectorises a running sum, and the scalar loop costs three times the rest of the round. Adding
    the row to itself shifted by 1, then 2, then 4 places gives sums over windows of 8, and
    out[i] = out[i − 8] + window[i] is then one vector addition.
    """

    def generate(context, builder, signature, values):  # type: ignore[no-untyped-def]
        def block(argument: int, number: ir.Value) -> ir.Value:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            lanes = ir.VectorType(context.get_data_type(signature.args[argument].dtype), _LANES)
            return builder.gep(builder.bitcast(array.data, lanes.as_pointer()), [number])

        doubles = ir.VectorType(ir.DoubleType(), _LANES)
        places = ir.VectorType(ir.IntType(32), _LANES)
        # For each shift, the block before this one, whose last entries are shifted in.
        zeros = doubles([0.0] * _LANES)
        before = {shift: cgutils.alloca_once_value(builder, zeros) for shift in (1, 2, 4, 8)}
        with cgutils.for_range(builder, values[2]) as loop:
            sums = builder.load(block(0, loop.index), align=1)
            if row.dtype == types.float32:
                sums = builder.fpext(sums, doubles)
            for shift in (1, 2, 4):
                order = places([_LANES - shift + lane for lane in range(_LANES)])
                shifted = builder.shuffle_vector(builder.load(before[shift]), sums, order)
                builder.store(sums, before[shift])
                sums = builder.fadd(sums, shifted)
            sums = builder.fadd(sums, builder.load(before[8]))
            builder.store(sums, before[8])
            builder.store(sums, block(1, loop.index), align=1)
        return context.get_dummy_value()

    return types.none(row, out, types.intp), generate
