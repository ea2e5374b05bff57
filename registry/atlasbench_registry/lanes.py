"""Eight floats at once in Numba kernels, for loops that its vectoriser cannot handle.

`Lanes` support `+ - * /` with each other and with numbers. LLVM turns them into the processor's
own vector instructions. No index is checked. These functions exist only inside kernels.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

Lanes = Any

_INTEGER = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INTEGER, LANES)
_FAST = ("fast",)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _instruction(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make a function that emits LLVM code, given a builder and its arguments, callable in kernels.

    An array arrives as the pointer to its data, an integer as 64 bits and a float as lanes.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, packed[0]), signature.args[0], strict=True)
            value = emit(builder, *(_lowered(context, builder, *each) for each in given))
            return context.get_dummy_value() if result is types.none else value

        def declare(typing_context: Any, *kinds: Any) -> Any:
            return result(types.StarArgTuple.from_types(kinds)), generate

        declare.__name__, declare.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(declare)

    return decorate


def _lowered(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.int64)
    return _as_lanes(context, builder, value, kind)


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    return _repeated(builder, context.cast(builder, value, kind, types.float32))


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, value, _INTEGER(0))
    return builder.shuffle_vector(first, empty, _INTEGERS([0] * LANES))


def _define(operation: Any, instruction: str) -> None:
    def result(left: Any, right: Any) -> Any:
        numbers = all(isinstance(kind, types.Number | _LanesType) for kind in (left, right))
        return _LANES if numbers and _LANES in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = (_as_lanes(context, builder, *e) for e in zip(values, signature.args, strict=True))
        return getattr(builder, instruction)(*sides, flags=_FAST)

    type_callable(operation)(lambda _: result)
    for kinds in ((_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *kinds)(generate)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), _code)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, values, fastmath=_FAST)


def _address(builder: Any, array: Any, at: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(array, [at]), kind.as_pointer())


@_instruction(_LANES)
def load(builder: Any, array: Any, at: Any) -> Any:
    """`load(array, at)`: from a flat index of a contiguous float32 array."""
    return builder.load(_address(builder, array, at, _FLOATS), align=4, typ=_FLOATS)


@_instruction(types.none)
def store(builder: Any, array: Any, at: Any, lanes: Any) -> None:
    """`store(array, at, lanes)`: to a flat index of a contiguous float32 array."""
    builder.store(lanes, _address(builder, array, at, _FLOATS), align=4)


@_instruction(types.none)
def prefetch(builder: Any, array: Any, at: Any) -> None:
    """`prefetch(array, at)`: start to bring a flat index into the cache. Any index is safe."""
    address = _address(builder, array, at, ir.IntType(8))
    kind = ir.FunctionType(ir.VoidType(), [address.type, *[_INTEGER] * 3])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _INTEGER(0), _INTEGER(3), _INTEGER(1)])


@_instruction(_LANES)
def filled(builder: Any, value: Any) -> Any:
    """`filled(value)`: a float in every lane."""
    return value


@_instruction(_LANES)
def ramp(builder: Any, first: Any) -> Any:
    """`ramp(first)`: a float, and that plus 1, 2 and so on."""
    return builder.fadd(first, _FLOATS([float(lane) for lane in range(LANES)]))


@_instruction(_LANES)
def where_above(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`where_above(a, b, c, d)`: `c` where `a > b`, and `d` elsewhere."""
    above = builder.fcmp_ordered(">", left, right)
    return builder.select(above, then, otherwise)


@_instruction(_LANES)
def maximum(builder: Any, left: Any, right: Any) -> Any:
    """`maximum(a, b)`: `b` where `a` is not a number."""
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@_instruction(_LANES)
def minimum(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


@_instruction(_LANES)
def absolute(builder: Any, lanes: Any) -> Any:
    return _call(builder, f"llvm.fabs.v{LANES}f32", _FLOATS, lanes)


@_instruction(_LANES)
def root(builder: Any, lanes: Any) -> Any:
    return _call(builder, f"llvm.sqrt.v{LANES}f32", _FLOATS, lanes)


@_instruction(types.float32)
def total(builder: Any, lanes: Any) -> Any:
    """`total(lanes)`: their sum."""
    name, zero = f"llvm.vector.reduce.fadd.v{LANES}f32", ir.FloatType()(0)
    return _call(builder, name, ir.FloatType(), zero, lanes)


@_instruction(_LANES)
def interpolate(builder: Any, volume: Any, plane: Any, row: Any, *point: Any) -> Any:
    """`interpolate(volume, plane, row, x, y, z)`: trilinearly, in uint16 values with these strides.

    Each coordinate must be 0 or more and below the last index. Two neighbours along z are one
    32-bit load, which halves the cost of fetching the corners.
    """
    whole = [builder.fptosi(each, _INTEGERS) for each in point]
    x, y, z = (
        builder.fsub(p, builder.sitofp(w, _FLOATS)) for p, w in zip(point, whole, strict=True)
    )
    corner = whole[2]
    for index, stride in zip(whole, (plane, row), strict=False):
        strides = _repeated(builder, builder.trunc(stride, _INTEGER))
        corner = builder.add(corner, builder.mul(index, strides))
    corners = [
        builder.zext(builder.extract_element(corner, _INTEGER(lane)), plane.type)
        for lane in range(LANES)
    ]

    def between(low: Any, high: Any, share: Any) -> Any:
        rise = builder.fmul(share, builder.fsub(high, low, flags=_FAST), flags=_FAST)
        return builder.fadd(low, rise, flags=_FAST)

    def along_z(offset: Any) -> Any:
        pairs, start = _INTEGERS(ir.Undefined), builder.gep(volume, [offset])
        for lane, at in enumerate(corners):
            pair = builder.load(_address(builder, start, at, _INTEGER), align=2, typ=_INTEGER)
            pairs = builder.insert_element(pairs, pair, _INTEGER(lane))
        low = builder.and_(pairs, _INTEGERS([0xFFFF] * LANES))
        high = builder.lshr(pairs, _INTEGERS([16] * LANES))
        return between(builder.sitofp(low, _FLOATS), builder.sitofp(high, _FLOATS), z)

    near = between(along_z(plane.type(0)), along_z(row), y)
    return between(near, between(along_z(plane), along_z(builder.add(plane, row)), y), x)
