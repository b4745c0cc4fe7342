"""SIMD vectors for kernels: a fixed number of lanes, which LLVM maps to the processor's registers.

Numba widens all integers to 64 bits, and vectorises only along a row. With vectors, a kernel keeps narrow sums in
registers while it walks down a block, and adds floats in the same order on every processor.

`+ - * / << >>` work lane by lane. The right operand, a vector or a number, is first converted to the type of the left,
and integers wrap round. Every `count` and `size` is a constant power of two.
The functions here are given the types of their arguments, while a kernel is compiled, and write its code.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, cast

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector = Any
_intrinsic = cast(Callable[[Callable[..., Any]], Callable[..., Any]], lambda f: intrinsic(prefer_literal=True)(f))
_INDEX = ir.IntType(32)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"{count} lanes of {dtype}")


class _DataModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.count))


register_model(_Vector)(_DataModel)


class _Emitter:
    """Emits LLVM instructions."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self.builder = context, builder

    def zeros(self, kind: _Vector) -> Any:
        return self._context.get_constant_null(kind)

    def shuffle(self, value: Any, indices: Iterable[int]) -> Any:
        order = list(indices)
        return self.builder.shuffle_vector(value, value, ir.VectorType(_INDEX, len(order))(order))

    def convert(self, value: Any, given: Any, wanted: _Vector) -> Any:
        builder, zeros = self.builder, self.zeros(wanted)
        if not isinstance(given, _Vector):
            number = self._context.cast(builder, value, given, wanted.dtype)
            return self.shuffle(builder.insert_element(zeros, number, _INDEX(0)), [0] * wanted.count)
        old, new = given.dtype, wanted.dtype
        if old == new:
            return value
        if new in types.real_domain:
            if old in types.real_domain:
                return (builder.fpext if new > old else builder.fptrunc)(value, zeros.type)
            return (builder.sitofp if old in types.signed_domain else builder.uitofp)(value, zeros.type)
        extend = builder.sext if old in types.signed_domain else builder.zext
        return (builder.trunc if new.bitwidth <= old.bitwidth else extend)(value, zeros.type)

    def apply(self, name: str, dtype: Any, left: Any, right: Any) -> Any:
        if dtype in types.real_domain:
            name = f"f{name}"
        elif name == "shr":
            name = "ashr" if dtype in types.signed_domain else "lshr"
        return getattr(self.builder, name)(left, right)

    def less(self, dtype: Any, left: Any, right: Any) -> Any:
        return (self.builder.icmp_signed if dtype.signed else self.builder.icmp_unsigned)("<", left, right)

    def address(self, array: Any, values: Any, start: Any, kind: _Vector | None = None) -> Any:
        """Of an element, or of a vector that starts at it. As with any index, only NUMBA_BOUNDSCHECK checks those."""
        made = self._context.make_array(array)(self._context, self.builder, values)
        if kind and config.BOUNDSCHECK:
            for index in (start, self.builder.add(start, start.type(kind.count - 1))):
                cgutils.do_boundscheck(self._context, self.builder, index, made.nitems)
        pointer = self.zeros(kind).type.as_pointer() if kind else cgutils.voidptr_t
        return self.builder.bitcast(self.builder.gep(made.data, [start]), pointer)


def _written(signature: Any, write: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, values: write(_Emitter(context, builder), *values)


def _is_contiguous(array: Any) -> bool:
    return bool(array.ndim == 1 and array.is_c_contig)


@_intrinsic
def zeros(_: Any, dtype: Any, count: Any) -> Any:
    kind = _Vector(dtype.instance_type, count.literal_value)
    return _written(kind(dtype, count), lambda code, *_: code.zeros(kind))


@_intrinsic
def load(_: Any, array: Any, at: Any, count: Any) -> Any:
    """From a contiguous array."""
    kind = _Vector(array.dtype, count.literal_value)

    def write(code: _Emitter, values: Any, start: Any, _: Any) -> Any:
        return code.builder.load(code.address(array, values, start, kind), align=1)

    return _written(kind(array, types.intp, count), write) if _is_contiguous(array) else None


@_intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    """Converted to the array's type."""
    kind = _Vector(array.dtype, vector.count)

    def write(code: _Emitter, values: Any, start: Any, value: Any) -> None:
        code.builder.store(code.convert(value, vector, kind), code.address(array, values, start, kind), align=1)

    return _written(types.none(array, types.intp, vector), write) if _is_contiguous(array) and array.mutable else None


@_intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start to fetch an element's cache line: hardware prefetch stops at each page. `at` may be out of bounds."""

    def write(code: _Emitter, values: Any, start: Any) -> None:
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[_INDEX] * 3])
        function = cgutils.get_or_insert_function(code.builder.module, signature, "llvm.prefetch.p0")
        to_read, nearest_cache, data = map(_INDEX, (0, 3, 1))
        code.builder.call(function, [code.address(array, values, start), to_read, nearest_cache, data])

    return _written(types.none(array, types.intp), write)


@_intrinsic
def converted(_: Any, vector: Any, dtype: Any) -> Any:
    """Floats convert only to floats."""
    kind = _Vector(dtype.instance_type, vector.count)
    return _written(kind(vector, dtype), lambda code, value, _: code.convert(value, vector, kind))


@_intrinsic
def widened(_: Any, samples: Any) -> Any:
    """Twice as wide: room for a sum of 256, or for a square. Floats stay as they are."""
    real = samples.dtype in types.real_domain
    kind = samples if real else _Vector(types.Integer.from_bitwidth(2 * samples.dtype.bitwidth, False), samples.count)
    return _written(kind(samples), lambda code, value: code.convert(value, samples, kind))


@_intrinsic
def distance(_: Any, vector: Any, other: Any) -> Any:
    """The absolute difference of integers, which does not wrap round."""

    def write(code: _Emitter, left: Any, right: Any) -> Any:
        builder, right = code.builder, code.convert(right, other, vector)
        less = code.less(vector.dtype, left, right)
        return builder.sub(builder.select(less, right, left), builder.select(less, left, right))

    return _written(vector(vector, other), write)


@_intrinsic
def capped(_: Any, vector: Any, most: Any) -> Any:
    """The lane-wise minimum of integers."""

    def write(code: _Emitter, value: Any, limit: Any) -> Any:
        limit = code.convert(limit, most, vector)
        return code.builder.select(code.less(vector.dtype, value, limit), value, limit)

    return _written(vector(vector, most), write)


@_intrinsic
def repeated(_: Any, vector: Any, size: Any) -> Any:
    """Each lane so many times over."""
    order = [lane for lane in range(vector.count) for _ in range(size.literal_value)]
    return _written(_Vector(vector.dtype, len(order))(vector, size), lambda code, value, _: code.shuffle(value, order))


@_intrinsic
def grouped(_: Any, vector: Any, size: Any) -> Any:
    """The sum of each `size` neighbours, in the vector's own type."""
    kind = _Vector(vector.dtype, vector.count // size.literal_value)

    def write(code: _Emitter, value: Any, _: Any) -> Any:
        while (count := value.type.count) > kind.count:
            value = code.apply("add", kind.dtype, *(code.shuffle(value, range(first, count, 2)) for first in (0, 1)))
        return value

    return _written(kind(vector, size), write)


@_intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of all the lanes, in their own type."""

    def write(code: _Emitter, value: Any) -> Any:
        while half := value.type.count // 2:
            value = code.apply("add", vector.dtype, *(code.shuffle(value, range(at, at + half)) for at in (0, half)))
        return code.builder.extract_element(value, _INDEX(0))

    return _written(vector.dtype(vector), write)


def _define(function: Callable[..., Any], name: str) -> None:
    def result(left: Any, right: Any) -> Any:
        return left if isinstance(left, _Vector) and getattr(right, "count", left.count) == left.count else None

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code, (left, right) = _Emitter(context, builder), signature.args
        return code.apply(name, left.dtype, values[0], code.convert(values[1], right, left))

    type_callable(function)(lambda context: result)
    lower_builtin(function, _Vector, types.Any)(write)


for _name, *_functions in (
    ("add", operator.add, operator.iadd),
    ("sub", operator.sub),
    ("mul", operator.mul),
    ("div", operator.truediv),
    ("shl", operator.lshift),
    ("shr", operator.rshift),
):
    for _function in _functions:
        _define(_function, _name)
