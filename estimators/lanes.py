"""`Lanes`: WIDTH numbers that a kernel treats as one, in the processor's vector registers.

numba's own vectoriser gives up on recursions, and takes seconds over the loops that it accepts.
With this type a kernel is written as for one day or one search, and computes WIDTH of them. Each
lane gets exactly the IEEE result of the scalar code, whatever the processor and the other lanes.

Inside a kernel, `view(array)` of a float array (..., WIDTH) is indexed without its last axis, and
holds Lanes. They have + − * / with each other and with numbers, `x[lane]`, and the functions
below. No index is checked.
"""

import operator
import zlib
from collections.abc import Callable
from math import prod
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from estimators.arrays import Floats, kernel

WIDTH = 8  # 4 and 16 were both slower

Lanes: TypeAlias = Any  # these two types exist only in compiled code
View: TypeAlias = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])

_VERSION = zlib.crc32(Path(__file__).read_bytes())
# These options turn off numba's reference counting and its rewriting of array expressions, which
# both take time to compile. `_nrt` is private, so pyproject.toml bounds numba's version.
_LEAN = {"_nrt": False, "no_rewrites": True}
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_SAFE_PRODUCT = (1e-200, 1e200)


def lane_kernel(function: _Function) -> _Function:
    """Compile a `kernel` that uses this module. Such a kernel cannot allocate arrays."""
    # numba renews its cache only when the kernel's own file changes. It files the cache under the
    # kernel's name, so a checksum in that name renews it when this module changes too.
    function.__qualname__ += f"_{_VERSION:x}"
    return kernel(**_LEAN)(function)


def lane_part(function: _Function) -> _Function:
    """Mark a function to be inlined into the lane kernels that call it. Python cannot call it."""
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, njit(function, forceinline=True, **options, **_LEAN))


def lane_array(*shape: int) -> Floats:
    """Return zeros (*shape, WIDTH) that start on a cache line, so that no load straddles two."""
    size = prod(shape) * WIDTH
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(*shape, WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


class _ViewType(types.Type):
    def __init__(self, ndim: int) -> None:
        self.ndim = ndim
        super().__init__(f"View{ndim}")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_ViewType)(
    lambda manager, kind: models.StructModel(
        manager,
        kind,
        [("data", types.CPointer(_lanes)), ("shape", types.UniTuple(types.intp, kind.ndim))],
    )
)


@intrinsic
def view(_: Any, array: Any) -> Any:
    """View a C-contiguous array (..., WIDTH) as an array of Lanes.

    The view takes one index for each of its axes. It takes no slice and no negative index.
    """
    if not (isinstance(array, types.Array) and (array.dtype, array.layout) == (types.float64, "C")):
        return None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Unrolling the short loops over Lanes would slow both the kernel and its compilation.
        builder.function.attributes.add("optsize")
        source = context.make_array(array)(context, builder, values[0])
        data = builder.bitcast(source.data, _VECTOR.as_pointer())
        shape = cgutils.pack_array(builder, cgutils.unpack_tuple(builder, source.shape)[:-1])
        return cgutils.make_anonymous_struct(builder, [data, shape])

    return _ViewType(array.ndim - 1)(array), build


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """Put the same number in every lane."""
    return _lanes(types.float64), lambda _, builder, __, values: _spread(builder, values[0])


@intrinsic
def replaced(_: Any, x: Any, lane: Any, number: Any) -> Any:
    """Return `x` with this number in one lane."""
    signature = _lanes(_lanes, types.intp, types.float64)
    return signature, lambda _, builder, __, x: builder.insert_element(x[0], x[2], x[1])


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _lanes(_lanes), lambda _, builder, __, values: _apply(builder, "sqrt", values[0])


@intrinsic
def log(_: Any, x: Any) -> Any:
    """Take each lane's logarithm. That is slow, so sum logarithms with `add_log` instead."""
    return _lanes(_lanes), lambda _, builder, __, values: _apply(builder, "log", values[0])


@intrinsic
def shifted(_: Any, x: Any) -> Any:
    """Return (0, x_0, x_1, …), in which each lane has the number of the lane before it."""
    order = ir.Constant(ir.VectorType(_INDEX, WIDTH), [WIDTH, *range(WIDTH - 1)])
    zeros = ir.Constant(_VECTOR, None)
    return _lanes(_lanes), lambda _, builder, __, x: builder.shuffle_vector(x[0], zeros, order)


@intrinsic
def add_log(_: Any, total: Any, product: Any, factor: Any) -> Any:
    """Add ln(factor) to a sum that is kept as total + ln(product), and return that pair.

    A logarithm is taken only where the product nears the end of the floats' range, or is negative.
    A negative product makes the total NaN.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, product = values[0], builder.fmul(values[1], values[2])
        low, high, one = (ir.Constant(_VECTOR, [x] * WIDTH) for x in (*_SAFE_PRODUCT, 1.0))
        unsafe = builder.or_(
            builder.fcmp_unordered("<=", product, low), builder.fcmp_unordered(">=", product, high)
        )
        pair = context.make_tuple(builder, signature.return_type, [total, product])
        result = cgutils.alloca_once_value(builder, pair)
        in_any_lane = cgutils.is_not_null(builder, builder.bitcast(unsafe, ir.IntType(WIDTH)))
        with builder.if_then(in_any_lane, likely=False):
            logs = _apply(builder, "log", builder.select(unsafe, product, one))
            pair = [builder.fadd(total, logs), builder.select(unsafe, one, product)]
            builder.store(context.make_tuple(builder, signature.return_type, pair), result)
        return builder.load(result)

    return types.UniTuple(_lanes, 2)(_lanes, _lanes, _lanes), build


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))


def _apply(builder: Any, name: str, x: Any) -> Any:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


def _define_arithmetic(instruction: str, *operators: Any) -> None:
    def result(left: Any, right: Any) -> Any:
        return _lanes if _lanes in (left, right) else None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (
            x if kind == _lanes else _spread(builder, context.cast(builder, x, kind, types.float64))
            for x, kind in zip(values, signature.args, strict=True)
        )
        return getattr(builder, instruction)(*operands)

    for function in operators:
        type_callable(function)(lambda _: result)
        for kinds in ((_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)):
            lower_builtin(function, *kinds)(build)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv, operator.itruediv)


def _is_element(array: Any, index: Any) -> bool:
    indices = index if isinstance(index, types.BaseTuple) else [index]
    whole = isinstance(array, _ViewType) and len(indices) == array.ndim
    return whole and all(types.unliteral(kind) == types.intp for kind in indices)


def _address(builder: Any, array: Any, index: Any) -> Any:
    data, shape = cgutils.unpack_tuple(builder, array, 2)
    if shape.type.count == 1:
        return builder.gep(data, [index])
    offset, *others = cgutils.unpack_tuple(builder, index, shape.type.count)
    for axis, position in enumerate(others, 1):
        offset = builder.add(builder.mul(offset, builder.extract_value(shape, axis)), position)
    return builder.gep(data, [offset])


@type_callable(operator.getitem)
def _type_of_load(_: Any) -> Any:
    def result(source: Any, index: Any) -> Any:
        if source == _lanes and types.unliteral(index) == types.intp:
            return types.float64
        return _lanes if _is_element(source, index) else None

    return result


@type_callable(operator.setitem)
def _type_of_store(_: Any) -> Any:
    return lambda array, index, x: types.none if _is_element(array, index) and x == _lanes else None


@lower_builtin(operator.getitem, _ViewType, types.Any)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(builder, *values), align=8)


@lower_builtin(operator.getitem, _LanesType, types.Integer)
def _extract(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


@lower_builtin(operator.setitem, _ViewType, types.Any, _lanes)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(builder, *values[:2]), align=8)
    return context.get_dummy_value()
