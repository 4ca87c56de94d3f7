"""Sixteen float32 values as one value inside a kernel.

Numba has no vector type, but LLVM does, and splits it to fit whatever the CPU has. Offsets count
elements from the start of a contiguous array, and nothing checks them.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from skymax.kernels.compiling import inlined

LANES = 16
Lanes = Any
Complex = tuple[Lanes, Lanes]

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_WORD = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _LanesType()


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [offset]), ir.VectorType(context.get_data_type(kind.dtype), LANES).as_pointer()
    )


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_WORD, LANES), order))


def _operation(typer: Callable[..., Any]) -> Any:
    return intrinsic(typer)


@_operation
def load(_: Any, array: Any, offset: Any) -> Any:
    """Sixteen elements of a float32 or int16 array."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        value = builder.load(_address(context, builder, array, *given), align=2)
        return value if array.dtype == types.float32 else builder.sitofp(value, _VECTOR)

    return _lanes(array, types.intp), emit


@_operation
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        builder.store(given[2], _address(context, builder, array, *given[:2]), align=4)

    return types.void(array, types.intp, _lanes), emit


@_operation
def spread(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        return _shuffle(
            builder, builder.insert_element(ir.Constant(_VECTOR, None), given[0], _WORD(0)), [0] * LANES
        )

    return _lanes(types.float32), emit


def _rotation(shift: int) -> Any:
    """The operation that gives each lane the value of the one `shift` above it."""
    order = [(lane + shift) % LANES for lane in range(LANES)]
    return _operation(lambda _, value: (_lanes(_lanes), lambda _, b, __, given: _shuffle(b, given[0], order)))


swap_halves, down_a_third, down_two_thirds = (
    _rotation(n) for n in (LANES // 2, LANES // 3, 2 * (LANES // 3))
)


@_operation
def rotated(_: Any, value: Any, shift: Any) -> Any:
    """Each lane gets the value of the one `shift` above it, for a shift that is only known at run time."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        twice = cgutils.alloca_once(builder, _VECTOR, size=2)
        for copy in range(2):
            builder.store(given[0], builder.gep(twice, [_WORD(copy)]))
        start = builder.gep(builder.bitcast(twice, ir.FloatType().as_pointer()), [given[1]])
        return builder.load(builder.bitcast(start, _VECTOR.as_pointer()), align=4)

    return _lanes(_lanes, types.intp), emit


@_operation
def root(_: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32"), given
        )

    return _lanes(_lanes), emit


@_operation
def total(_: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        vector = given[0]
        for shift in (8, 4, 2, 1):
            vector = builder.fadd(vector, _shuffle(builder, vector, [lane ^ shift for lane in range(LANES)]))
        return builder.extract_element(vector, _WORD(0))

    return types.float32(_lanes), emit


@_operation
def highest(_: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        vector = given[0]
        for shift in (8, 4, 2, 1):
            other = _shuffle(builder, vector, [lane ^ shift for lane in range(LANES)])
            vector = builder.select(builder.fcmp_ordered(">", vector, other), vector, other)
        return builder.extract_element(vector, _WORD(0))

    return types.float32(_lanes), emit


@_operation
def exceeds(_: Any, left: Any, right: Any) -> Any:
    """A bit for each lane in which `left` > `right`."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered(">", *given), ir.IntType(LANES))

    return types.uint16(_lanes, _lanes), emit


def _define(symbol: Any, instruction: str) -> None:
    @_operation
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda _, b, __, given: getattr(b, instruction)(
            *given, flags=("contract",)
        )

    def implementation(left: Any, right: Any) -> Any:
        return apply(left, right)

    # Each operator needs a name of its own in the machine code.
    implementation.__qualname__ = f"lanes_{instruction}"

    def choose(left: Any, right: Any) -> Any:
        return implementation if left == _lanes and right == _lanes else None

    overload(symbol, jit_options={"forceinline": True})(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@inlined
def times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def times_conjugate(a: Complex, b: Complex) -> Complex:
    """a b*."""
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]
