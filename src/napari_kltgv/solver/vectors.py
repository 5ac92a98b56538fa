"""A vector of 16 floats for kernels, which LLVM maps to the widest registers that the processor has.

numba's own vectoriser cannot transpose, and gives up on a loop over many arrays that might overlap.
Vectors take +, −, × and /, with each other and with numbers. Offsets count floats from the start of a
contiguous float32 array, and are not checked.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

intrinsic: Callable[..., Any] = (
    extending.intrinsic
)  # its own type keeps the first argument, which callers omit

LANES = 16
_FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="kltgv_vector")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    return _VECTOR(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _VECTOR), build


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for a vector ahead of its use. The offset may lie outside the array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        declared = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, array, *arguments), byte)
        builder.call(declared, [address, word(0), word(3), word(1)])  # to read, into all caches, as data
        return context.get_dummy_value()

    return types.none(array, types.intp), build


@intrinsic
def times_minus_i(_: Any, vector: Any) -> Any:
    """Taking the lanes as 8 complex numbers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = _shuffled(builder, arguments[0], arguments[0], [lane ^ 1 for lane in range(LANES)])
        return builder.fmul(swapped, ir.Constant(_FLOATS, [1.0, -1.0] * (LANES // 2)))

    return _VECTOR(_VECTOR), build


@intrinsic
def parts(_: Any, vector: Any) -> Any:
    """The real and the imaginary part of 8 complex numbers, each in both lanes of its number."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = ([lane // 2 * 2 + part for lane in range(LANES)] for part in range(2))
        both = [_shuffled(builder, arguments[0], arguments[0], each) for each in lanes]
        return context.make_tuple(builder, signature.return_type, both)

    return types.UniTuple(_VECTOR, 2)(_VECTOR), build


@intrinsic
def transpose(_: Any, source: Any, rows: Any, target: Any, columns: Any) -> Any:
    """Copy a square of floats. `rows` and `columns` each give a first offset, a stride, and a count.

    If there are fewer than LANES vectors on either side, the last one stands in for the rest.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def addresses(kind: Any, array: Any, places: Any) -> list[Any]:
            first, stride, count = (builder.extract_value(places, each) for each in range(3))
            last, numbers = builder.sub(count, count.type(1)), map(count.type, range(LANES))
            clipped = (builder.select(builder.icmp_signed("<", each, last), each, last) for each in numbers)
            offsets = (builder.add(first, builder.mul(each, stride)) for each in clipped)
            return [_address(context, builder, kind, array, each) for each in offsets]

        square = [builder.load(each, align=4) for each in addresses(source, *arguments[:2])]
        half = LANES // 2
        for _ in range(LANES.bit_length() - 1):  # so many perfect shuffles make a transposition
            square = [
                _shuffled(builder, upper, lower, [at + lane // 2 + lane % 2 * LANES for lane in range(LANES)])
                for upper, lower in zip(square[:half], square[half:], strict=True)
                for at in (0, half)
            ]
        # Backwards, so that the last vector is written after those that it stands in for.
        for vector, address in zip(square[::-1], addresses(target, *arguments[2:])[::-1], strict=True):
            builder.store(vector, address, align=4)
        return context.get_dummy_value()

    places = types.UniTuple(types.intp, 3)
    return types.none(source, places, target, places), build


@intrinsic
def with_lane(_: Any, vector: Any, lane: Any, array: Any, offset: Any) -> Any:
    """`vector`, with one lane taken from an array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(array)(context, builder, arguments[2]).data
        value = _spread(builder, builder.load(builder.gep(start, [arguments[3]])))
        numbers = ir.Constant(_FLOATS, [float(each) for each in range(LANES)])
        chosen = builder.fcmp_ordered(
            "==", numbers, _spread(builder, builder.sitofp(arguments[1], ir.FloatType()))
        )
        return builder.select(chosen, value, arguments[0])

    return _VECTOR(_VECTOR, types.intp, array, types.intp), build


@intrinsic
def if_positive(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tested, *choices = (_spread(builder, each) for each in arguments)
        return builder.select(builder.fcmp_ordered(">", tested, ir.Constant(_FLOATS, None)), *choices)

    return _VECTOR(*map(_operand, (test, then, otherwise))), build


@intrinsic
def filled(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, arguments[0])

    return _VECTOR(types.float32), build


def _llvm_function(name: str) -> Any:
    @intrinsic
    def function(_: Any, vector: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = ir.FunctionType(_FLOATS, [_FLOATS])
            declared = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
            return builder.call(declared, arguments)

        return _VECTOR(_VECTOR), build

    return function


def _define_operator(symbol: Any, instruction: str) -> None:
    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = (_spread(builder, each) for each in arguments)
            return getattr(builder, instruction)(*operands, flags=("contract",))  # may fuse × and +

        return _VECTOR(_operand(left), _operand(right)), build

    @overload(symbol)
    def choose(left: Any, right: Any) -> Any:
        def apply(left: Any, right: Any) -> Any:
            return operation(left, right)

        return apply if _VECTOR in (left, right) else None


sqrt, absolute = _llvm_function("sqrt"), _llvm_function("fabs")
_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _operand(kind: Any) -> Any:
    return _VECTOR if kind == _VECTOR else types.float32


def _spread(builder: Any, value: Any) -> Any:
    """A float in every lane. A vector stays as it is."""
    if value.type == _FLOATS:
        return value
    first = builder.insert_element(ir.Constant(_FLOATS, None), value, ir.IntType(32)(0))
    return _shuffled(builder, first, first, [0] * LANES)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    start = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(start, [offset]), _FLOATS.as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), LANES), lanes))
