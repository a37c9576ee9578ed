"""Sixteen numbers as one value, for kernels.

Numba vectorizes a loop only when it can prove that safe, and then keeps no sum in a register
across an outer loop. A `Vector` says it outright: it is an LLVM vector, or a pair of them when
complex, so a kernel reads like scalar code and compiles to the widest instructions the processor
has. Vectors take + − * with each other and with scalars, and / by anything real. A scalar takes
the vector's precision.

`load` and `store` check no bounds: callers pad their arrays with `padded`. A record's field has its
length in its type. If that is less than sixteen, it loads as a vector of so many lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
NARROW_LANES = LANES if "+avx512f" in _FEATURES else LANES // 2
"""The lanes of a loop that holds many values at once, so that they all stay in registers."""

Vector = Any
_Parts = list[Any]  # [real] or [real, imaginary], as LLVM values
_FUSE = ("contract",)
# Lets the compiler turn a complex multiply-add into four fused instructions in place of six.
_CHAIN = ("contract", "reassoc", "nsz")
_INDEX = ir.IntType(32)

# Where each lane's real part lies among the floats of a complex array, and its imaginary part.
_Layout = tuple[list[int], list[int]]
_IN_ORDER = [*range(0, 2 * LANES, 2)], [*range(1, 2 * LANES, 2)]
_QUICK_ORDER = [first + i for first in range(0, LANES // 2, 2) for i in (0, 1, 8, 9)]
_UNORDERED = [2 * i for i in _QUICK_ORDER], [2 * i + 1 for i in _QUICK_ORDER]
_SPLIT = [*range(LANES)], [*range(LANES, 2 * LANES)]


def padded(length: int) -> int:
    """Round a length up to whole vectors."""
    return -(-length // LANES) * LANES


class _VectorType(types.Type):
    def __init__(self, precision: Any, is_complex: bool, lanes: int) -> None:
        self.precision, self.is_complex, self.lanes = precision, is_complex, lanes
        super().__init__(f"Vector({precision}, complex={is_complex}, lanes={lanes})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        part = ir.VectorType(manager.lookup(kind.precision).get_value_type(), kind.lanes)
        super().__init__(manager, kind, ir.ArrayType(part, 1 + kind.is_complex))


def _is_complex(kind: Any) -> bool:
    return kind.is_complex if isinstance(kind, _VectorType) else isinstance(kind, types.Complex)


def _vector_of(array: Any, lanes: int) -> _VectorType:
    dtype = array.dtype
    return _VectorType(getattr(dtype, "underlying_float", dtype), _is_complex(dtype), lanes)


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    )


def _parts(context: Any, builder: Any, value: Any, kind: Any, like: _VectorType) -> _Parts:
    """Split a vector or a scalar into LLVM vectors with the precision and the lanes of `like`."""
    precision = like.precision
    target = ir.VectorType(context.get_value_type(precision), like.lanes)
    if isinstance(kind, _VectorType):
        parts = [builder.extract_value(value, i) for i in range(1 + kind.is_complex)]
        if kind.precision == precision:
            return parts
        resize = builder.fpext if precision == types.float64 else builder.fptrunc
        return [resize(part, target) for part in parts]
    scalars = [value]
    if _is_complex(kind):
        scalars, kind = [builder.extract_value(value, i) for i in (0, 1)], kind.underlying_float
    empty = ir.Constant(target, ir.Undefined)
    firsts = [
        builder.insert_element(empty, context.cast(builder, scalar, kind, precision), _INDEX(0))
        for scalar in scalars
    ]
    return [_shuffle(builder, first, empty, [0] * like.lanes) for first in firsts]


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    """Point at `width` floats from array[index]; `index` is (tuple value, tuple type)."""
    indices = [
        context.cast(builder, value, value_kind, types.intp)
        for value, value_kind in zip(cgutils.unpack_tuple(builder, index[0]), index[1], strict=True)
    ]
    array = context.make_array(kind)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, indices)
    element = context.get_value_type(_vector_of(kind, width).precision)
    return builder.bitcast(pointer, ir.VectorType(element, width).as_pointer())


def _loader(layout: _Layout, most: int = LANES) -> Any:
    def typed(_: Any, array: Any, index: Any) -> Any:
        lanes = min(array.nitems, most) if isinstance(array, types.NestedArray) else most
        result = _vector_of(array, lanes)

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            width = lanes * (1 + result.is_complex)
            pointer = _address(context, builder, array, values[0], (values[1], index), width)
            parts = [floats := builder.load(pointer, align=4)]
            if result.is_complex:
                parts = [_shuffle(builder, floats, floats, part[:lanes]) for part in layout]
            return cgutils.pack_array(builder, parts)

        fits = array.layout == "C" and (result.is_complex or layout == _IN_ORDER)
        return (result(array, index), generate) if fits else None

    return intrinsic(typed)


def _storer(layout: _Layout) -> Any:
    """The inverse of `_loader`."""

    def typed(_: Any, array: Any, index: Any, value: Any) -> Any:
        target = _vector_of(array, getattr(value, "lanes", LANES))  # A scalar fills all.

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            parts = _parts(context, builder, values[2], value, target)
            data = parts[0]
            if target.is_complex:
                places = layout[0][: target.lanes] + layout[1][: target.lanes]
                picks = list(map(places.index, range(len(places))))
                data = _shuffle(builder, parts[0], parts[1], picks)
            place = values[1], index
            pointer = _address(context, builder, array, values[0], place, data.type.count)
            builder.store(data, pointer, align=4)

        fits = array.layout == "C" and target.is_complex == _is_complex(value)
        return (types.void(array, index, value), generate) if fits else None

    return intrinsic(typed)


def _typed_load_like(_: Any, like: Any, array: Any, index: Any) -> Any:
    """load_like(like, array, index) is `load` from a real array, with as many lanes as `like`."""
    result = _vector_of(array, like.lanes)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pointer = _address(context, builder, array, values[1], (values[2], index), like.lanes)
        return cgutils.pack_array(builder, [builder.load(pointer, align=4)])

    return result(like, array, index), generate


def _typed_total(_: Any, vector: Any) -> Any:
    """total(vector) is the sum of its lanes."""
    scalar = vector.precision
    if vector.is_complex:
        scalar = types.complex64 if scalar == types.float32 else types.complex128

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        sums = []
        for part in _parts(context, builder, values[0], vector, vector):
            while (half := part.type.count // 2) > 0:
                low, high = ([*range(start, start + half)] for start in (0, half))
                part = builder.fadd(*(_shuffle(builder, part, part, o) for o in (low, high)))
            sums.append(builder.extract_element(part, _INDEX(0)))
        return cgutils.make_anonymous_struct(builder, sums) if vector.is_complex else sums[0]

    return scalar(vector), generate


load = _loader(_IN_ORDER)
"""load(array, (i, j)) is array[i, j : j + 16]."""
load_narrow = _loader(_IN_ORDER, NARROW_LANES)
"""The same with NARROW_LANES elements."""
store = _storer(_IN_ORDER)
"""store(array, (i, j), value) sets array[i, j : j + 16], in the array's precision."""
load_unordered, store_unordered = _loader(_UNORDERED), _storer(_UNORDERED)
"""The same for complex arrays, but with the lanes in another order, which takes a third of the
shuffles. They suit a sum, or any work that treats all lanes alike."""
load_split, store_split = _loader(_SPLIT), _storer(_SPLIT)
"""The same for sixteen elements that hold their real parts first. These take no shuffle."""
load_like: Any = intrinsic(_typed_load_like)
total: Any = intrinsic(_typed_total)


def _lanewise(
    rule: Callable[..., _Parts], is_complex: Callable[[list[bool]], bool], *operators: Any
) -> Any:
    """Teach Numba a function, or some operators, from a rule on parts.

    The first vector among the arguments sets the result's precision.
    """

    def function(*_: Vector) -> Vector:
        raise NotImplementedError("Vectors exist in kernels only.")

    def result(*kinds: Any) -> _VectorType | None:
        vectors = [kind for kind in kinds if isinstance(kind, _VectorType)]
        if len({vector.lanes for vector in vectors}) != 1:
            return None
        first = vectors[0]
        return _VectorType(first.precision, is_complex(list(map(_is_complex, kinds))), first.lanes)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [_parts(context, builder, *p, signature.return_type) for p in pairs]
        return cgutils.pack_array(builder, rule(builder, *operands))

    unary = rule.__code__.co_argcount == 2
    mixes = [(_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)]
    for name in operators or [function]:
        type_callable(name)(lambda _: (lambda a: result(a)) if unary else lambda a, b: result(a, b))
        for kinds in [(_VectorType,)] if unary else mixes:
            lower_builtin(name, *kinds)(generate)
    return function


def _add(b: Any, x: _Parts, y: _Parts) -> _Parts:
    flags = _CHAIN if len(x) == len(y) == 2 else _FUSE
    sums = [b.fadd(p, q, flags=flags) for p, q in zip(x, y, strict=False)]
    return sums + x[len(sums) :] + y[len(sums) :]


def _subtract(b: Any, x: _Parts, y: _Parts) -> _Parts:
    return _add(b, x, [b.fneg(part) for part in y])


def _multiply(b: Any, x: _Parts, y: _Parts) -> _Parts:
    terms = [b.fmul(p, q, flags=_CHAIN if len(x) == len(y) == 2 else _FUSE) for p in x for q in y]
    if len(terms) < 4:
        return terms
    return [b.fsub(terms[0], terms[3], flags=_CHAIN), b.fadd(terms[1], terms[2], flags=_CHAIN)]


def _divide(b: Any, x: _Parts, y: _Parts) -> _Parts:
    (divisor,) = y
    return [b.fdiv(part, divisor) for part in x]


def _power(b: Any, x: _Parts) -> _Parts:
    squares = [b.fmul(part, part, flags=_FUSE) for part in x]
    return _add(b, squares[:1], squares[1:])


def _root(b: Any, x: _Parts) -> _Parts:
    kind = x[0].type
    name = f"llvm.sqrt.v{kind.count}{kind.element.intrinsic_name}"
    return [
        b.call(cgutils.get_or_insert_function(b.module, ir.FunctionType(kind, [kind]), name), x)
    ]


def _maximum(b: Any, x: _Parts, y: _Parts) -> _Parts:
    return [b.select(b.fcmp_ordered(">", x[0], y[0]), x[0], y[0])]


def _flush(b: Any, x: _Parts, floor: _Parts) -> _Parts:
    keep = b.fcmp_ordered(">", _power(b, x)[0], floor[0])
    return [b.select(keep, part, ir.Constant(part.type, None)) for part in x]


def _never(_: list[bool]) -> bool:
    return False


conj = _lanewise(lambda b, x: [x[0], b.fneg(x[1])], any)
real = _lanewise(lambda b, x: x[:1], _never)
imag = _lanewise(lambda b, x: x[1:], _never)
join = _lanewise(lambda b, x, y: x + y, lambda _: True)
"""join(x, y) is x + jy."""
power = _lanewise(_power, _never)
"""power(x) is |x|²."""
root = _lanewise(_root, _never)
maximum = _lanewise(_maximum, _never)
flush = _lanewise(_flush, any)
"""flush(x, floor) is x where |x|² exceeds the floor, and 0 elsewhere, where x is NaN too."""
zero = _lanewise(lambda b, x: [ir.Constant(part.type, None) for part in x], any)
"""zero(x) is 0, of the same kind as x."""

_lanewise(_add, any, operator.add, operator.iadd)
_lanewise(_subtract, any, operator.sub, operator.isub)
_lanewise(_multiply, any, operator.mul, operator.imul)
_lanewise(_divide, any, operator.truediv)
