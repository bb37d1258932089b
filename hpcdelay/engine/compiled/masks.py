"""How masks are held in LLVM's code. Either way they give the same results.

LLVM's own masks have one bit for each lane. That suits AVX-512, but for AVX it packs them into narrow registers and
widens them again for each use. So there a mask has 64 bits for each lane, as the CPU's
comparisons give them, and it is made and used through instructions that LLVM leaves alone.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

_INDEX, _WORD, _REAL = ir.IntType(32), ir.IntType(64), ir.DoubleType()


class BitMasks:
    element = ir.IntType(1)

    def compare(self, builder: Any, symbol: str, left: Any, right: Any) -> Any:
        """Only != holds for a NaN."""
        return (builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered)(symbol, left, right)

    def select(self, builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
        return builder.select(mask, chosen, otherwise)

    def bits(self, builder: Any, mask: Any) -> Any:
        return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), _WORD)

    def extreme(self, builder: Any, symbol: str, left: Any, right: Any) -> Any:
        """`left` if the comparison holds, and so `right` if either is NaN."""
        return builder.select(builder.fcmp_ordered(symbol, left, right), left, right)


class AvxMasks(BitMasks):
    element = _WORD

    _REGISTER = ir.VectorType(_REAL, 4)
    _PREDICATES = (("==", 0x00), ("<", 0x11), ("<=", 0x12), ("!=", 0x04), (">=", 0x1D), (">", 0x1E))

    def compare(self, builder: Any, symbol: str, left: Any, right: Any) -> Any:
        predicate = ir.IntType(8)(dict(self._PREDICATES)[symbol])
        pairs = zip(self._registers(builder, left), self._registers(builder, right), strict=True)
        parts = [self._call(builder, "cmp", self._REGISTER, *pair, predicate) for pair in pairs]
        return builder.bitcast(_joined(builder, parts), ir.VectorType(_WORD, left.type.count))

    def select(self, builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
        triples = zip(*(self._registers(builder, value) for value in (otherwise, chosen, mask)), strict=True)
        return _joined(builder, [self._call(builder, "blendv", self._REGISTER, *triple) for triple in triples])

    def bits(self, builder: Any, mask: Any) -> Any:
        result = _WORD(0)
        for i, register in enumerate(self._registers(builder, mask)):
            signs = builder.zext(self._call(builder, "movmsk", _INDEX, register), _WORD)
            result = builder.or_(result, builder.shl(signs, _WORD(4 * i)))
        return result

    def extreme(self, builder: Any, symbol: str, left: Any, right: Any) -> Any:
        # Before a store, LLVM would turn the plain form into a masked store, which is very slow on AMD.
        pairs = zip(self._registers(builder, left), self._registers(builder, right), strict=True)
        name = "min" if symbol == "<" else "max"
        return _joined(builder, [self._call(builder, name, self._REGISTER, *pair) for pair in pairs])

    def _registers(self, builder: Any, vector: Any) -> list[Any]:
        reals = builder.bitcast(vector, ir.VectorType(_REAL, vector.type.count))
        return [builder.shuffle_vector(reals, reals, _indices(first, 4)) for first in range(0, vector.type.count, 4)]

    def _call(self, builder: Any, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.avx.{name}.pd.256")
        return builder.call(function, arguments)


def _indices(first: int, count: int) -> Any:
    return ir.VectorType(_INDEX, count)(list(range(first, first + count)))


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [builder.shuffle_vector(*pair, _indices(0, 2 * parts[0].type.count)) for pair in pairs]
    return parts[0]
