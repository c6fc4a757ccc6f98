"""A vector register of floats as a type for kernels, and a matrix product that works in registers.

Each lane is computed on its own and in the order written, so the number of lanes changes no result.
Nothing here checks an index: rows are stored `padded` to whole vectors.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, register_model

from relumip.arrays import Floats, Indices
from relumip.geometry.compiler import Function, helper

LANES = 8 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 4

#: A value of `LANES` floats.
Vector = Any

_IR_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_IR_LANE = ir.IntType(32)


class _VectorType(types.Type):
    pass


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _IR_VECTOR)


_VECTOR = _VectorType("Vector")
_instruction: Callable[[Any], Any] = intrinsic


def inlined(function: Function) -> Function:
    """A helper that is copied into its callers, because a call would cost more than its work."""
    dispatcher: Any = helper(function)
    dispatcher.targetoptions["forceinline"] = True
    return cast(Function, dispatcher)


def aligned(size: int) -> Floats:
    """Room for floats that starts on a cache line. Pages that are never written cost no memory."""
    room = np.empty(size + 8)
    first = -room.ctypes.data // 8 % 8
    return room[first : first + size]


def _address(context: Any, builder: Any, signature: Any, array: Any, place: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, array).data
    return builder.gep(data, [place])


def _gathered(builder: Any, values: list[Any]) -> Any:
    vector = _IR_VECTOR(ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _IR_LANE(lane))
    return vector


@_instruction
def _load(_: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, *args)
        return builder.load(builder.bitcast(address, _IR_VECTOR.as_pointer()), align=8)

    return _VECTOR(array, types.intp), emit


@_instruction
def _load_last(_: Any, array: Any, place: Any, last: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, first, last = args
        places = [builder.add(first, first.type(lane)) for lane in range(LANES)]
        places = [builder.select(builder.icmp_signed("<", p, last), p, last) for p in places]
        addresses = [_address(context, builder, signature, array, p) for p in places]
        return _gathered(builder, [builder.load(address) for address in addresses])

    return _VECTOR(array, types.intp, types.intp), emit


@_instruction
def _store(_: Any, array: Any, place: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, *args[:2])
        builder.store(args[2], builder.bitcast(address, _IR_VECTOR.as_pointer()), align=8)

    return types.void(array, types.intp, _VECTOR), emit


@_instruction
def _spread(_: Any, value: Any) -> Any:
    return _VECTOR(types.float64), lambda _, builder, __, args: _gathered(builder, [*args] * LANES)


@_instruction
def _spread_at(_: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_address(context, builder, signature, *args))
        return _gathered(builder, [value] * LANES)

    return _VECTOR(array, types.intp), emit


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @_instruction
    def operation(_: Any, left: Any, right: Any) -> Any:
        return _VECTOR(_VECTOR, _VECTOR), lambda _, builder, __, args: emit(builder, *args)

    return operation


@_instruction
def _plus_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        product = builder.fmul(args[1], args[2], flags=["contract"])
        return builder.fadd(args[0], product, flags=["contract"])

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), emit


#: `load(array, place)` and `store(array, place, vector)` move the floats from `place` on.
load: Callable[[Floats, int], Vector] = _load
store: Callable[[Floats, int, Vector], None] = _store
#: One float in every lane: `spread(value)`, or `spread_at(array, place)`.
spread: Callable[[float], Vector] = _spread
spread_at: Callable[[Floats, int], Vector] = _spread_at
plus_product: Callable[[Vector, Vector, Vector], Vector] = _plus_product
plus = _lanewise(lambda build, a, b: build.fadd(a, b))
minus = _lanewise(lambda build, a, b: build.fsub(a, b))
times = _lanewise(lambda build, a, b: build.fmul(a, b))
larger = _lanewise(lambda build, a, b: build.select(build.fcmp_ordered(">", a, b), a, b))
smaller = _lanewise(lambda build, a, b: build.select(build.fcmp_ordered("<", a, b), a, b))


@inlined
def padded(size: int) -> int:
    return (size + LANES - 1) // LANES * LANES


@inlined
def load_within(array: Floats, place: int) -> Vector:
    """`load` for an array that is not padded. Lanes past its end repeat its last float."""
    if place + LANES <= len(array):
        return load(array, place)
    return _load_last(array, place, len(array) - 1)


@helper
def add_product(
    target: Floats,
    rows: Indices,
    left: Floats,
    left_stride: int,
    columns: Indices,
    right: Floats,
    stride: int,
) -> None:
    """Add `left[i, columns[k]] * right[k]` to `target[rows[i]]`, for all i and ascending k.

    The matrices are flat. Rows of `target` and `right` have `stride` floats, in whole vectors. Sums
    stay in registers, four rows by three vectors at a time, so that seven loads feed twelve fused
    multiply-adds. A last group of fewer rows repeats one, and stores the same result again.
    """
    last, j = len(rows) - 1, 0
    while j < stride:
        wide = j + 3 * LANES <= stride
        for i in range(0, len(rows), 4):
            i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            a, b, c, d = i * left_stride, i1 * left_stride, i2 * left_stride, i3 * left_stride
            p, q = rows[i] * stride + j, rows[i1] * stride + j
            r, s = rows[i2] * stride + j, rows[i3] * stride + j
            if wide:
                sums_p, sums_q = _load_three(target, p), _load_three(target, q)
                sums_r, sums_s = _load_three(target, r), _load_three(target, s)
                for k in range(len(columns)):
                    three, column = _load_three(right, k * stride + j), columns[k]
                    sums_p = _add_three(sums_p, spread_at(left, a + column), three)
                    sums_q = _add_three(sums_q, spread_at(left, b + column), three)
                    sums_r = _add_three(sums_r, spread_at(left, c + column), three)
                    sums_s = _add_three(sums_s, spread_at(left, d + column), three)
                _store_three(target, p, sums_p)
                _store_three(target, q, sums_q)
                _store_three(target, r, sums_r)
                _store_three(target, s, sums_s)
            else:
                sum_p, sum_q = load(target, p), load(target, q)
                sum_r, sum_s = load(target, r), load(target, s)
                for k in range(len(columns)):
                    one, column = load(right, k * stride + j), columns[k]
                    sum_p = plus_product(sum_p, spread_at(left, a + column), one)
                    sum_q = plus_product(sum_q, spread_at(left, b + column), one)
                    sum_r = plus_product(sum_r, spread_at(left, c + column), one)
                    sum_s = plus_product(sum_s, spread_at(left, d + column), one)
                store(target, p, sum_p)
                store(target, q, sum_q)
                store(target, r, sum_r)
                store(target, s, sum_s)
        j += 3 * LANES if wide else LANES


_Three = tuple[Vector, Vector, Vector]


@inlined
def _load_three(array: Floats, place: int) -> _Three:
    return load(array, place), load(array, place + LANES), load(array, place + 2 * LANES)


@inlined
def _store_three(array: Floats, place: int, three: _Three) -> None:
    store(array, place, three[0])
    store(array, place + LANES, three[1])
    store(array, place + 2 * LANES, three[2])


@inlined
def _add_three(sums: _Three, factor: Vector, three: _Three) -> _Three:
    return (
        plus_product(sums[0], factor, three[0]),
        plus_product(sums[1], factor, three[1]),
        plus_product(sums[2], factor, three[2]),
    )
