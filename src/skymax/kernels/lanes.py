"""A SIMD vector type for numba kernels: sixteen float32 values, its *lanes*, that are computed as one.

The filter and the Bayes factor use it to work on many templates or sources at once. Numba has no vector type,
but LLVM does, and splits it to fit whatever the CPU has. Offsets count elements from the start of a
contiguous array, and nothing checks them.

Each `@_operation` is a numba intrinsic, which only kernels can call, and without its first argument. At
compile time it gets its arguments' types, and returns its signature and a function that emits its LLVM code.
Its docstring says what that code does. The operators +, -, * and / work lane by lane.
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
Complex = tuple[Lanes, Lanes]  # the real parts and the imaginary parts

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_WORD = ir.IntType(32)


class _LanesType(types.Type):
    """The type that numba gives to a vector of lanes."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Tells numba to hold that type as an LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _LanesType()


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    """Emit a pointer to the sixteen elements from `offset` on, in an `array` of the numba type `kind`."""
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    """Emit the vector whose lane i is lane `order[i]` of `vector`."""
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_WORD, LANES), order))


# Kernels call an intrinsic without its first argument, so its signature is hidden from the type checker.
_operation: Callable[[Callable[..., Any]], Any] = intrinsic


@_operation
def load(_: Any, array: Any, offset: Any) -> Any:
    """Return the sixteen elements of a float32 or int16 array from `offset` on, as float32 lanes."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        # The alignment of 2 bytes promises only what any element of either type has.
        value = builder.load(_address(context, builder, array, *values), align=2)
        return value if array.dtype == types.float32 else builder.sitofp(value, _VECTOR)

    return _lanes(array, types.intp), emit


@_operation
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write the lanes of `value` into a float32 array, from `offset` on."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, _lanes), emit


@_operation
def spread(_: Any, value: Any) -> Any:
    """Return a vector that has one number in every lane."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        in_first_lane = builder.insert_element(ir.Constant(_VECTOR, None), values[0], _WORD(0))
        return _shuffle(builder, in_first_lane, [0] * LANES)

    return _lanes(types.float32), emit


def _rotation(shift: int) -> Any:
    """Return an operation that gives each lane the value of the one `shift` above it, wrapping round."""
    order = [(lane + shift) % LANES for lane in range(LANES)]
    return _operation(lambda _, value: (_lanes(_lanes), lambda _, b, __, args: _shuffle(b, args[0], order)))


# These line up the lanes of a template's two or three filters, so that they can be added.
swap_halves = _rotation(LANES // 2)
down_a_third, down_two_thirds = _rotation(LANES // 3), _rotation(2 * (LANES // 3))


@_operation
def rotated(_: Any, value: Any, shift: Any) -> Any:
    """Give each lane the value of the one `shift` above it, wrapping round, for a shift known at run time.

    The vector is stored twice in a row, and read back from `shift` on. So `shift` must be from 0 to `LANES`.
    """

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        twice = cgutils.alloca_once(builder, _VECTOR, size=2)
        for copy in range(2):
            builder.store(values[0], builder.gep(twice, [_WORD(copy)]))
        start = builder.gep(builder.bitcast(twice, ir.FloatType().as_pointer()), [values[1]])
        return builder.load(builder.bitcast(start, _VECTOR.as_pointer()), align=4)

    return _lanes(_lanes, types.intp), emit


@_operation
def root(_: Any, value: Any) -> Any:
    """Return the square root of each lane."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return builder.call(function, values)

    return _lanes(_lanes), emit


def _reduce(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Return the signature and code of an operation that folds all lanes into one number.

    `combine(builder, a, b)` emits the code that merges two vectors lane by lane. Each of the four rounds
    merges lanes in pairs, so the order is the same on every CPU.
    """

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        vector = values[0]
        for shift in (8, 4, 2, 1):
            partners = _shuffle(builder, vector, [lane ^ shift for lane in range(LANES)])
            vector = combine(builder, vector, partners)
        return builder.extract_element(vector, _WORD(0))

    return types.float32(_lanes), emit


@_operation
def total(_: Any, value: Any) -> Any:
    """Return the sum of the lanes."""
    return _reduce(lambda builder, a, b: builder.fadd(a, b))


@_operation
def highest(_: Any, value: Any) -> Any:
    """Return the largest of the lanes."""
    return _reduce(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _choice(comparison: str) -> Any:
    """Return the signature and code of an operation that takes, in each lane, the value that so compares."""
    return _lanes(_lanes, _lanes), lambda _, b, __, args: b.select(b.fcmp_ordered(comparison, *args), *args)


@_operation
def larger(_: Any, left: Any, right: Any) -> Any:
    """Return the larger of two values in each lane."""
    return _choice(">")


@_operation
def smaller(_: Any, left: Any, right: Any) -> Any:
    """Return the smaller of two values in each lane."""
    return _choice("<")


@_operation
def exceeds(_: Any, left: Any, right: Any) -> Any:
    """Return a 16-bit mask, with bit i set if `left` > `right` in lane i."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered(">", *values), ir.IntType(LANES))

    return types.uint16(_lanes, _lanes), emit


@_operation
def first_marked(_: Any, mask: Any) -> Any:
    """Return the lowest lane whose bit is set in a `mask` from `exceeds`, which must not be 0."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return context.cast(builder, builder.cttz(values[0], cgutils.true_bit), mask, types.intp)

    return types.intp(mask), emit


def _define(symbol: Any, instruction: str) -> None:
    """Make the Python operator `symbol` work on two vectors of lanes, by this LLVM `instruction`."""

    @_operation
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
            # This flag lets LLVM fuse a multiplication with an addition, but not reorder sums.
            return getattr(builder, instruction)(*values, flags=("contract",))

        return _lanes(_lanes, _lanes), emit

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
    """Return the complex product a b, lane by lane."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def times_conjugate(a: Complex, b: Complex) -> Complex:
    """Return a times the complex conjugate of b, lane by lane."""
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]
