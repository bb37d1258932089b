"""Vector types for numba: a few lanes in one value, with ordinary operators.

They map straight to LLVM's vector types, so a kernel does not hang on the auto-vectoriser's mood.
LLVM splits them, down to scalars if it must, on a CPU with narrower registers.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from hpcdelay.engine.compiled.masks import AvxMasks, BitMasks
from hpcdelay.engine.compiled.memory import address


def _has(feature: str) -> bool:
    if numba.config.CPU_NAME is not None:
        return f"+{feature}" in (numba.config.CPU_FEATURES or "").split(",")
    return bool(numba.config.ENABLE_AVX and binding.get_host_cpu_features().get(feature))


WIDTH = 16 if _has("avx512f") else 4
"""Lanes in one vector. It changes speed and never a result. AVX-512 has registers enough for two to a vector."""

_MASKING = AvxMasks() if _has("avx2") and not _has("avx512f") else BitMasks()

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
inlined = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
rarely = numba.njit(no_cpython_wrapper=True, **_OPTIONS)


def entry(function: Callable[..., Any], cache: bool = False) -> Any:
    """Compile a function that Python calls."""
    return numba.njit(cache=cache, **_OPTIONS)(function)


class _Vector(types.Type):
    def __init__(self, name: str, element: Any) -> None:
        super().__init__(f"{name}x{WIDTH}")
        self.element, self.llvm = element, ir.VectorType(element, WIDTH)


_REALS = _Vector("Real", ir.DoubleType())
_WORDS = _Vector("Word", ir.IntType(64))
_MASKS = _Vector("Mask", _MASKING.element)
_INDEX = ir.IntType(32)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: _Vector) -> Any:
    """A vector as it is; a scalar, in every lane."""
    if kind == wanted:
        return value
    scalar = context.cast(builder, value, kind, types.float64 if wanted == _REALS else types.uint64)
    first = builder.insert_element(wanted.llvm(ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _define(function: Any, kind: _Vector, result: _Vector, emit: Callable[..., Any]) -> None:
    @type_callable(function)
    def typing(_: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            fits = all(side == kind or isinstance(side, types.Number) for side in (left, right))
            return result if fits and kind in (left, right) else None

        return typer

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = next(side for side in signature.args if isinstance(side, _Vector))
        sides = [_as_vector(context, builder, *pair, vector) for pair in zip(arguments, signature.args, strict=True)]
        return emit(builder, *sides)

    for sides in [(kind, kind), (kind, types.Number), (types.Number, kind)]:
        lower_builtin(function, *sides)(lower)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: _MASKING.compare(builder, symbol, left, right)


def _define_operators() -> None:
    for name, instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        _define(getattr(operator, name), _REALS, _REALS, getattr(ir.IRBuilder, instruction))
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
        _define(getattr(operator, name), _REALS, _MASKS, _comparison(symbol))
    for name, instruction in {"add": "add", "lshift": "shl", "rshift": "lshr"}.items():
        _define(getattr(operator, name), _WORDS, _WORDS, getattr(ir.IRBuilder, instruction))
    for kind in (_WORDS, _MASKS):
        for name in ("and_", "or_", "xor"):
            _define(getattr(operator, name), kind, kind, getattr(ir.IRBuilder, name))


_define_operators()


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: _Vector) -> Any:
    return builder.bitcast(address(context, builder, signature, arguments), kind.llvm.as_pointer())


def _kind_in(array: Any) -> _Vector:
    return _REALS if array.dtype == types.float64 else _WORDS


@intrinsic(prefer_literal=False)
def load(_: Any, array: Any, offset: Any) -> Any:
    """The vector that starts `offset` items into a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, _kind_in(array)), align=8)

    return _kind_in(array)(array, offset), emit


@intrinsic(prefer_literal=False)
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments, value), align=8)

    return types.void(array, offset, value), emit


def _place_for(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(_address(context, builder, signature, arguments, _REALS), arguments[2].type.as_pointer())


@intrinsic(prefer_literal=False)
def pass_on(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Store a vector or a mask, in a form that only `passed` reads."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _place_for(context, builder, signature, arguments), align=8)

    return (types.void(array, offset, value), emit) if isinstance(value, _Vector) else None


@intrinsic(prefer_literal=False)
def passed(_: Any, array: Any, offset: Any, like: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_place_for(context, builder, signature, arguments), align=8)

    return like(array, offset, like), emit


@intrinsic(prefer_literal=False)
def spread(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _REALS(number), lambda context, builder, _, args: _as_vector(context, builder, args[0], number, _REALS)


@intrinsic(prefer_literal=False)
def constant(_: Any, array: Any, index: Any) -> Any:
    """One item of an array in every lane. It compiles faster than indexing does."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, _REALS)
        number = builder.load(builder.bitcast(address, _REALS.element.as_pointer()))
        return _as_vector(context, builder, number, types.float64, _REALS)

    return _REALS(array, index), emit


@intrinsic(prefer_literal=False)
def item(_: Any, vector: Any, index: Any) -> Any:
    return types.float64(_REALS, types.int64), lambda context, builder, _, args: builder.extract_element(*args)


@intrinsic(prefer_literal=False)
def with_item(_: Any, vector: Any, number: Any, index: Any) -> Any:
    """The vector with one item replaced."""
    return _REALS(_REALS, types.float64, types.int64), lambda context, builder, _, args: builder.insert_element(*args)


@intrinsic(prefer_literal=False)
def select(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sides = [_as_vector(context, builder, arguments[i], signature.args[i], _REALS) for i in (1, 2)]
        return _MASKING.select(builder, arguments[0], *sides)

    return _REALS(mask, chosen, otherwise), emit


@intrinsic(prefer_literal=False)
def where(_: Any, mask: Any, value: Any) -> Any:
    """The value in the lanes of the mask, and 0 in the others."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = builder.bitcast(_as_vector(context, builder, arguments[1], value, _REALS), _WORDS.llvm)
        return builder.bitcast(builder.and_(builder.sext(arguments[0], _WORDS.llvm), words), _REALS.llvm)

    return _REALS(mask, value), emit


def _extreme(symbol: str) -> Any:
    @intrinsic
    def extreme(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _MASKING.extreme(builder, symbol, *arguments)

        return _REALS(left, right), emit

    return extreme


lesser, greater = _extreme("<"), _extreme(">")


@intrinsic
def invert(_: Any, mask: Any) -> Any:
    return _MASKS(mask), lambda context, builder, _, args: builder.not_(args[0])


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, with bit i for lane i."""
    return types.int64(mask), lambda context, builder, _, args: _MASKING.bits(builder, args[0])


@intrinsic
def reinterpret(_: Any, value: Any) -> Any:
    """The bits of reals as words, or those of words as reals."""
    other = _WORDS if value == _REALS else _REALS
    return other(value), lambda context, builder, _, args: builder.bitcast(args[0], other.llvm)


@intrinsic(prefer_literal=False)
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest bit that is set. There must be one."""
    return types.int64(types.int64), lambda context, builder, _, args: builder.cttz(args[0], cgutils.true_bit)


@intrinsic(prefer_literal=False)
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, args: builder.ctpop(args[0])


@intrinsic(prefer_literal=False)
def fma(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, rounded once. A CPU that lacks it gets the same bits from the C library."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sides = [_as_vector(context, builder, *pair, _REALS) for pair in zip(arguments, signature.args, strict=True)]
        return _call_llvm(builder, "fma", sides)

    return _REALS(left, right, addend), emit


def _call_llvm(builder: Any, name: str, arguments: Any) -> Any:
    kind = ir.FunctionType(_REALS.llvm, [_REALS.llvm] * len(arguments))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), arguments)


def _from_llvm(name: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call_llvm(builder, name, arguments)

    def unary(_: Any, value: Any) -> Any:
        return _REALS(value), emit

    def binary(_: Any, base: Any, exponent: Any) -> Any:
        return _REALS(base, exponent), emit

    return intrinsic(binary if name == "pow" else unary)


absolute, sqrt, floor, ceil = map(_from_llvm, ["fabs", "sqrt", "floor", "ceil"])
# These call the C library lane by lane: slower, and their last bit may differ between systems.
sin, cos, log10, log2, library_power = map(_from_llvm, ["sin", "cos", "log10", "log2", "pow"])
