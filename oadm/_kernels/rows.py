"""Reading a dense row, as it is or multiplied by the inverse of the total-variation matrix."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from oadm._checks import Array
from oadm._kernels import helper

_LANES = 8


def read(rows: Array, index: int, sums: Array | None, turn: int) -> Array:
    """Row `index`, or if `sums` (2 × n) is given its cumulative sum aD⁻¹, kept there for two turns."""
    raise NotImplementedError("only kernels can call this")


@overload(read, jit_options={"forceinline": True})
def _read(rows, index, sums, turn):  # type: ignore[no-untyped-def]
    if isinstance(sums, types.NoneType):
        return lambda rows, index, sums, turn: rows[index]
    return lambda rows, index, sums, turn: _accumulate(rows[index], sums[turn & 1])


@helper
def _accumulate(row: Array, out: Array) -> Array:
    whole, total = len(row) - len(row) % _LANES, 0.0
    for start in range(0, whole, _LANES):
        total = _accumulate_lanes(row, out, start, total)
    for i in range(whole, len(row)):
        total += row[i]
        out[i] = total
    return out


@intrinsic
def _accumulate_lanes(typing, row, out, start, total):  # type: ignore[no-untyped-def]
    """Write total + cumsum(row[start:start + 8]) to `out` and return the new total.

    No compiler vectorises a running sum, and the scalar loop costs three times the rest of the round.
    Adding the vector to itself shifted by 1, 2 and 4 lanes gives the same sums.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def lanes_of(argument: int) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            lanes = ir.VectorType(context.get_data_type(signature.args[argument].dtype), _LANES)
            return builder.bitcast(builder.gep(array.data, [values[2]]), lanes.as_pointer())

        def shuffle(first: Any, second: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(first, second, ir.VectorType(index, _LANES)(order))

        index, doubles = ir.IntType(32), ir.VectorType(ir.DoubleType(), _LANES)
        zeros, sums = doubles([0.0] * _LANES), builder.load(lanes_of(0), align=1)
        if row.dtype == types.float32:
            sums = builder.fpext(sums, doubles)
        for shift in (1, 2, 4):
            sums = builder.fadd(sums, shuffle(zeros, sums, [_LANES - shift + i for i in range(_LANES)]))
        carried = shuffle(builder.insert_element(zeros, values[3], index(0)), zeros, [0] * _LANES)
        builder.store(builder.fadd(sums, carried), lanes_of(1), align=1)
        return builder.fadd(values[3], builder.extract_element(sums, index(_LANES - 1)))

    return types.float64(row, out, types.intp, types.float64), generate


@helper
def following(index: int, count: int) -> int:
    return index + 1 if index + 1 < count else 0
