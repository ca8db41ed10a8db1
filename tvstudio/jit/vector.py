"""SIMD vectors for Numba kernels: neighbouring numbers of an array, its lanes, held as one value in registers.

Numba's own vectoriser gives up on butterflies and 8×8 blocks, spends half of a short row on overlap checks and
leftovers, and may not reorder a sum. LLVM maps the operations here to whatever vector width the processor has.

Vectors have `+`, `-`, `*` and `/`, with each other and with scalars, which are cast to the vector's precision.
Complex vectors have only `+` and `-` with each other, and `*` by a scalar. Arithmetic is done as written, so only
`multiply_add` and `rsqrt` differ between processors. Arrays are C-ordered and indexed as if flat, and nothing checks
bounds.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

LANES = 16  #: Of a real vector. In float32 that is a cache line, and the widest register of any processor.
COMPLEX_LANES = LANES // 2
_FINITE = ("nnan", "ninf", "nsz")
_INDEX = ir.IntType(32)
_ALIGNMENT = 4  # In bytes. A vector may start at any element of an array.

# Each function's first parameter is Numba's typing context, which callers do not pass.
_intrinsic: Callable[[Any], Any] = extending.intrinsic

#: A kernel's helper. It is inlined, so vectors stay in registers and constant arguments cost no mask or branch.
inlined: Callable[[Any], Any] = extending.register_jitable(forceinline=True, error_model="numpy", _nrt=False)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        super().__init__(f"Vector({dtype}, {lanes})")
        self.dtype, self.lanes, self.is_complex = dtype, lanes, isinstance(dtype, types.Complex)
        self.real = dtype.underlying_float if self.is_complex else dtype


@extending.register_model(Vector)
def _model(manager: Any, kind: Vector) -> Any:
    floats = ir.VectorType(manager.lookup(kind.real).get_value_type(), kind.lanes * (2 if kind.is_complex else 1))
    return extending.models.PrimitiveModel(manager, kind, floats)


# Memory


def _load(array: Any, lanes: int) -> Any:
    kind = Vector(array.dtype, lanes)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments)
        return builder.load(address, align=_ALIGNMENT, typ=context.get_value_type(kind))

    return kind(array, types.intp), emit


@_intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """`LANES` real numbers, or `COMPLEX_LANES` complex ones, from index `at` on."""
    return _load(array, COMPLEX_LANES if isinstance(array.dtype, types.Complex) else LANES)


@_intrinsic
def load_half(typing: Any, array: Any, at: Any) -> Any:
    """`LANES // 2` real numbers."""
    return _load(array, LANES // 2)


@_intrinsic
def store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _store(builder, arguments[2], _address(context, builder, array, *arguments[:2]))

    return (types.void(array, types.intp, value), emit) if array.dtype == value.dtype else None


@_intrinsic
def load_masked(typing: Any, array: Any, at: Any, count: Any, rest: Any) -> Any:
    """Reads no more than `count` real numbers. The other lanes are those of the vector `rest`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        access, fill = _masked_access(context, builder, array, *arguments[:3]), arguments[3]
        return _call(builder, "masked.load", fill.type, [*access, fill], suffix=".p0")

    return (rest(array, types.intp, types.intp, rest), emit) if array.dtype == rest.dtype else None


@_intrinsic
def store_masked(typing: Any, array: Any, at: Any, count: Any, value: Any) -> Any:
    """Writes only the first `count` lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        access, vector = _masked_access(context, builder, array, *arguments[:3]), arguments[3]
        _call(builder, "masked.store", vector.type, [vector, *access], suffix=".p0", returns=ir.VoidType())

    return (types.void(array, types.intp, types.intp, value), emit) if array.dtype == value.dtype else None


@_intrinsic
def transpose(typing: Any, source: Any, start: Any, stride: Any, target: Any, corner: Any, target_stride: Any) -> Any:
    """Copy a square of `COMPLEX_LANES` complex64 rows, `stride` apart, transposed to `corner` in `target`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def addresses(kind: Any, array: Any, first: Any, step: Any) -> list[Any]:
            starts = [builder.add(first, builder.mul(step, step.type(k))) for k in range(COMPLEX_LANES)]
            return [_address(context, builder, kind, array, at) for at in starts]

        floats, half = ir.VectorType(ir.FloatType(), LANES), COMPLEX_LANES // 2
        rows = [builder.load(at, align=_ALIGNMENT, typ=floats) for at in addresses(source, *arguments[:3])]
        low = [side + 2 * k + part for k in range(half) for side in (0, LANES) for part in (0, 1)]
        interleavings = low, [k + COMPLEX_LANES for k in low]
        for _ in range(COMPLEX_LANES.bit_length() - 1):  # Each perfect shuffle moves one bit from row to column index.
            rows = [_shuffle(builder, order, rows[k], rows[k + half]) for k in range(half) for order in interleavings]
        for row, at in zip(rows, addresses(target, *arguments[3:]), strict=True):
            _store(builder, row, at)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


# Lanes


@_intrinsic
def broadcast(typing: Any, number: Any) -> Any:
    """A real `number` in each of `LANES` lanes."""
    return Vector(number, LANES)(number), _emitter(lambda builder, scalar: _broadcast(builder, scalar, LANES))


@_intrinsic
def first_lanes(typing: Any, count: Any, value: Any) -> Any:
    """`value` in the first `count` lanes, and zero in the rest."""
    return value(types.intp, value), _emitter(lambda builder, n, x: builder.select(_mask(builder, n), x, x.type(None)))


@_intrinsic
def left_neighbours(typing: Any, previous: Any, value: Any) -> Any:
    """The last lane of `previous`, followed by all but the last of `value`."""
    order = range(value.lanes - 1, 2 * value.lanes - 1)
    return value(value, value), _emitter(lambda builder, *both: _shuffle(builder, order, *both))


@_intrinsic
def tagged(typing: Any, value: Any, limit: Any, tag: Any) -> Any:
    """Float32 `value` with `tag`, which is below the power of two `limit`, in its last bits: to sort both as one."""

    def emit(builder: Any, x: Any, limit: Any, tag: Any) -> Any:
        mask, tags = (_broadcast(builder, builder.trunc(n, _INDEX), LANES) for n in (builder.neg(limit), tag))
        return builder.bitcast(builder.or_(builder.and_(builder.bitcast(x, mask.type), mask), tags), x.type)

    return (value(value, types.intp, types.intp), _emitter(emit)) if value.dtype == types.float32 else None


@_intrinsic
def sum_lanes(typing: Any, value: Any) -> Any:
    """Pairwise, in the same order on every processor."""

    def emit(builder: Any, x: Any) -> Any:
        while (half := x.type.count // 2) > 0:
            x = builder.fadd(_shuffle(builder, range(half), x), _shuffle(builder, range(half, 2 * half), x))
        return builder.extract_element(x, _INDEX(0))

    return value.dtype(value), _emitter(emit)


# Arithmetic


@_intrinsic
def where_greater(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `left > right`, and `otherwise` in the rest."""

    def emit(builder: Any, a: Any, b: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b, flags=_FINITE), *choices, flags=_FINITE)

    return then(then, then, then, then), _emitter(emit)


@inlined
def maximum(left: Any, right: Any) -> Any:
    return where_greater(left, right, left, right)


@inlined
def minimum(left: Any, right: Any) -> Any:
    return where_greater(right, left, left, right)


@inlined
def clip(value: Any, low: Any, high: Any) -> Any:
    value = maximum(value, low)
    return where_greater(value, high, high, value)


@_intrinsic
def absolute(typing: Any, value: Any) -> Any:
    return value(value), _emitter(lambda builder, x: _call(builder, "fabs", x.type, [x]))


@_intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return value(value), _emitter(lambda builder, x: _call(builder, "sqrt", x.type, [x]))


@_intrinsic
def rsqrt(typing: Any, value: Any) -> Any:
    """`1 / √value`, to within a few units in the last place, by the processor's estimate where that is faster."""

    def emit(builder: Any, x: Any) -> Any:
        root = _call(builder, "sqrt", x.type, [x], flags=("fast",))
        return builder.fdiv(x.type([1.0] * x.type.count), root, flags=("fast",))

    return value(value), _emitter(emit)


@_intrinsic
def multiply_add(typing: Any, factor: Any, value: Any, addend: Any) -> Any:
    """`factor · value + addend`, rounded once if the processor has such an instruction. `factor` may be a scalar."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _as_vector(context, builder, arguments[0], factor, value)
        return _call(builder, "fmuladd", first.type, [first, *arguments[1:]])

    return value(factor, value, value), emit


@_intrinsic
def conjugate(typing: Any, value: Any) -> Any:
    return value(value), _emitter(lambda builder, x: _with_signs(builder, x, 1, -1))


@_intrinsic
def times_minus_i(typing: Any, value: Any) -> Any:
    return value(value), _emitter(lambda builder, x: _with_signs(builder, _swap_parts(builder, x), 1, -1))


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    def result_type(left: Any, right: Any) -> Any:
        vector, other = (left, right) if isinstance(left, Vector) else (right, left)
        if not isinstance(vector, Vector):
            return None
        if not vector.is_complex:
            return vector if other == vector or isinstance(other, types.Float | types.Integer) else None
        scaled = symbol is operator.mul and (other == vector.dtype or isinstance(other, types.Float))
        return vector if scaled or (other == vector and symbol in (operator.add, operator.sub)) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = list(zip(arguments, signature.args, strict=True))
        for place, (operand, kind) in enumerate(operands):
            if isinstance(kind, types.Complex):
                return _times_complex(builder, arguments[1 - place], operand)
        vectors = [_as_vector(context, builder, *operand, signature.return_type) for operand in operands]
        return getattr(builder, instruction)(*vectors, flags=_FINITE)

    extending.type_callable(symbol)(lambda context: result_type)
    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        extending.lower_builtin(symbol, *kinds)(emit)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


# What follows emits LLVM instructions.


def _emitter(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's form of a code generator that needs only the builder and the arguments."""
    return lambda context, builder, signature, arguments: emit(builder, *arguments)


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [at])


def _store(builder: Any, vector: Any, address: Any) -> None:
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=_ALIGNMENT)


def _masked_access(context: Any, builder: Any, kind: Any, array: Any, at: Any, count: Any) -> list[Any]:
    address = builder.bitcast(_address(context, builder, kind, array, at), cgutils.voidptr_t)
    return [address, _INDEX(_ALIGNMENT), _mask(builder, count)]


def _mask(builder: Any, count: Any) -> Any:
    lanes = ir.VectorType(_INDEX, LANES)(list(range(LANES)))
    return builder.icmp_signed("<", lanes, _broadcast(builder, builder.trunc(count, _INDEX), LANES))


def _shuffle(builder: Any, order: Iterable[int], first: Any, second: Any = None) -> Any:
    lanes = list(order)
    return builder.shuffle_vector(first, first if second is None else second, ir.VectorType(_INDEX, len(lanes))(lanes))


def _broadcast(builder: Any, scalar: Any, count: int) -> Any:
    return _shuffle(
        builder, [0] * count, builder.insert_element(ir.VectorType(scalar.type, 1)(None), scalar, _INDEX(0))
    )


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    return _broadcast(builder, context.cast(builder, value, kind, wanted.real), context.get_value_type(wanted).count)


def _swap_parts(builder: Any, vector: Any) -> Any:
    return _shuffle(builder, (k ^ 1 for k in range(LANES)), vector)


def _with_signs(builder: Any, vector: Any, real: float, imaginary: float) -> Any:
    return builder.fmul(vector, vector.type([float(real), float(imaginary)] * COMPLEX_LANES))


def _times_complex(builder: Any, vector: Any, factor: Any) -> Any:
    real, imaginary = (_broadcast(builder, builder.extract_value(factor, part), LANES) for part in (0, 1))
    crossed = builder.fmul(_swap_parts(builder, vector), _with_signs(builder, imaginary, -1, 1))
    return _call(builder, "fmuladd", vector.type, [vector, real, crossed])


def _call(
    builder: Any, name: str, vector: Any, arguments: Any, suffix: str = "", returns: Any = None, flags: Any = ()
) -> Any:
    """Call the LLVM intrinsic `name`, in its form for the type `vector`."""
    shape = ir.FunctionType(returns or vector, [each.type for each in arguments])
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}{suffix}"
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments, fastmath=flags)
