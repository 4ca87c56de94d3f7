"""A SIMD vector type for numba kernels: sixteen float32 values, its *lanes*, that are computed as one.

The filter and the Bayes factor use it to work on many templates or sources at once. Numba has no vector type,
but LLVM does, and splits it to fit whatever the CPU has. Offsets count elements from the start of a
contiguous array, and nothing checks them.

A second type holds a *pair* of int16 values in each lane, so it does twice the work in the same time, though
roughly. An array of pairs has the type uint32. Their sums wrap round past int16's range, and their product
is the true one over `PRODUCT_DIVISOR`. An operation takes pairs only if its docstring says so.

Each `@_operation` is a numba intrinsic, which only kernels can call, and without its first argument. At
compile time it gets its arguments' types, and returns its signature and a function that emits its LLVM code.
Its docstring says what that code does. The operators +, - and * work lane by lane on both types, and / on
floats.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from skymax.kernels.compiling import inlined

LANES = 16
PRODUCT_DIVISOR = 1 << 16
Lanes = Any
Complex = tuple[Lanes, Lanes]  # the real parts and the imaginary parts

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_WORD = ir.IntType(32)
_PAIRS = ir.VectorType(ir.IntType(16), 2 * LANES)


class _LanesType(types.Type):
    """The type that numba gives to a vector of lanes."""

    def __init__(self, name: str) -> None:
        super().__init__(name=name)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Tells numba to hold that type as an LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _PAIRS if kind.name == "Pairs" else _VECTOR)


_lanes, _pairs = _LanesType("Lanes"), _LanesType("Pairs")


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    """Emit a pointer to the sixteen elements from `offset` on, in an `array` of the numba type `kind`."""
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    """Emit the vector whose lane i is lane `order[i]` of `vector`."""
    if vector.type == _PAIRS:
        order = [2 * lane + half for lane in order for half in range(2)]
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_WORD, len(order)), order))


def _combine_pairs(builder: Any, instruction: str, left: Any, right: Any) -> Any:
    """Emit the `instruction` fadd, fsub or fmul as it works on pairs."""
    if instruction == "fmul":
        wide = ir.VectorType(_WORD, 2 * LANES)
        product = builder.mul(builder.sext(left, wide), builder.sext(right, wide))
        return builder.trunc(builder.ashr(product, ir.Constant(wide, [16] * 2 * LANES)), _PAIRS)
    return builder.add(left, right) if instruction == "fadd" else builder.sub(left, right)


# Kernels call an intrinsic without its first argument, so its signature is hidden from the type checker.
_operation: Callable[[Callable[..., Any]], Any] = intrinsic


@_operation
def load(_: Any, array: Any, offset: Any) -> Any:
    """Return an array's sixteen elements from `offset` on: as pairs if it is uint32, or else as floats."""
    kind = _pairs if array.dtype == types.uint32 else _lanes

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        # The alignment of 2 bytes promises only what any element of either type has.
        value = builder.load(_address(context, builder, array, *values), align=2)
        convert = builder.sitofp if array.dtype == types.int16 else builder.bitcast
        return convert(value, context.get_value_type(kind))

    return kind(array, types.intp), emit


@_operation
def load_like(_: Any, array: Any, offset: Any, like: Any) -> Any:
    """Return sixteen elements of an int16 array in the type of `like`. A pair holds its element twice."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        value = builder.load(_address(context, builder, array, *values[:2]), align=2)
        if like == _lanes:
            return builder.sitofp(value, _VECTOR)
        return _shuffle(builder, value, [half // 2 for half in range(2 * LANES)])

    return like(array, types.intp, like), emit


@_operation
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write the lanes of `value` into an array of float32, or of pairs, from `offset` on."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = _address(context, builder, array, *values[:2])
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=4)

    return types.void(array, types.intp, value), emit


@_operation
def spread(_: Any, value: Any) -> Any:
    """Return a vector that has one number, or one pair, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        empty = ir.Constant(ir.VectorType(values[0].type, LANES), None)
        vector = _shuffle(builder, builder.insert_element(empty, values[0], _WORD(0)), [0] * LANES)
        return builder.bitcast(vector, context.get_value_type(signature.return_type))

    return _pairs(value) if value == types.uint32 else _lanes(types.float32), emit


@_operation
def over_root_two(_: Any, value: Any) -> Any:
    """Return floats or pairs over √2."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        if value == _lanes:
            return builder.fmul(ir.Constant(_VECTOR, [0.5**0.5] * LANES), values[0], flags=("contract",))
        factor = ir.Constant(_PAIRS, [round(PRODUCT_DIVISOR / 8**0.5)] * 2 * LANES)
        return _combine_pairs(builder, "fmul", factor, _combine_pairs(builder, "fadd", *values, *values))

    return value(value), emit


@_operation
def times_one(_: Any, value: Any) -> Any:
    """Return floats as they are, but halve pairs, as a product with int16's largest number would."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return values[0] if value == _lanes else builder.ashr(values[0], ir.Constant(_PAIRS, [1] * 2 * LANES))

    return value(value), emit


def _rotation(shift: int) -> Any:
    """Return an operation that gives each lane the value of the one `shift` above it, wrapping round."""
    order = [(lane + shift) % LANES for lane in range(LANES)]
    return _operation(lambda _, value: (value(value), lambda _, b, __, args: _shuffle(b, args[0], order)))


# These line up the lanes of a template's filters, so that they can be added. They take pairs too.
down_1, down_2, down_3, down_4, down_5, down_8, down_10 = map(_rotation, (1, 2, 3, 4, 5, 8, 10))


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
    """Return a mask, with bit i set if `left` > `right` in lane i. Pairs set bits 2 i and 2 i + 1."""
    mask: Any = types.uint16 if left == _lanes else types.uint32

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        compare = builder.fcmp_ordered if left == _lanes else builder.icmp_signed
        return builder.bitcast(compare(">", *values), ir.IntType(mask.bitwidth))

    return mask(left, left), emit


@_operation
def first_marked(_: Any, mask: Any) -> Any:
    """Return the lowest bit that is set in a `mask` from `exceeds`, which must not be 0."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return context.cast(builder, builder.cttz(values[0], cgutils.true_bit), mask, types.intp)

    return types.intp(mask), emit


def _define(symbol: Any, instruction: str) -> None:
    """Make the Python operator `symbol` work on two vectors of lanes, by this LLVM `instruction`."""

    @_operation
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
            if left == _pairs:
                return _combine_pairs(builder, instruction, *values)
            # This flag lets LLVM fuse a multiplication with an addition, but not reorder sums.
            return getattr(builder, instruction)(*values, flags=("contract",))

        return left(left, left), emit

    def implementation(left: Any, right: Any) -> Any:
        return apply(left, right)

    # Each operator needs a name of its own in the machine code.
    implementation.__qualname__ = f"lanes_{instruction}"

    def choose(left: Any, right: Any) -> Any:
        return implementation if isinstance(left, _LanesType) and left == right else None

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
