"""Evaluates a few formulas on many states within a compiled loop. Splitting does so after every segment."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.vectors import inlined
from hpcdelay.model.expression import Expression, Name, Number, evaluate, names

_ARITHMETIC = ("+", "-", "*", "min", "max")
"""What margins are mostly made of. The code of each is its position; anything else is left to `evaluate`."""
_ADD, _SUBTRACT, _MULTIPLY, _LEAST, _GREATEST, _VARIABLE, _NUMBER, _GIVEN = range(8)


class Calculation(NamedTuple):
    steps: NDArray[np.float64]
    """Each is a code and two operands. Step i fills row i of the table."""
    table: NDArray[np.float64]
    """[step, state]"""
    result_rows: NDArray[np.int64]


class Formulas:
    def __init__(self, formulas: Sequence[Expression], variables: Sequence[str]) -> None:
        self._variables = variables
        self._rows: dict[tuple[int, float, float], int] = {}
        self._others: list[tuple[int, Expression, dict[str, int]]] = []
        result_rows = np.array([self._row_of(formula) for formula in formulas], np.int64)
        self._calculation = Calculation(np.array(list(self._rows), float), np.empty((len(self._rows), 0)), result_rows)

    def _row_of(self, formula: Expression) -> int:
        if isinstance(formula, Number):
            return self._add(_NUMBER, formula.value)
        if isinstance(formula, Name):
            return self._add(_VARIABLE, self._variables.index(formula.name))
        if formula.function in _ARITHMETIC:
            operation = functools.partial(self._add, _ARITHMETIC.index(formula.function))
            return functools.reduce(operation, [self._row_of(part) for part in formula.arguments])
        row = self._add(_GIVEN, len(self._others))
        self._others.append((row, formula, {name: self._variables.index(name) for name in names(formula)}))
        return row

    def _add(self, code: int, first: float, second: float = 0) -> int:
        return self._rows.setdefault((code, first, second), len(self._rows))

    def prepared(self, values: NDArray[np.float64], count: int) -> Calculation:
        """For the first states in `values`, which are [state, variable]. All is done but the arithmetic."""
        if self._calculation.table.shape[1] < count:
            self._calculation = self._calculation._replace(table=np.empty((len(self._rows), 2 * count)))
        for row, formula, read in self._others:
            state = {name: values[:count, i] for name, i in read.items()}
            self._calculation.table[row, :count] = evaluate(formula, state)
        return self._calculation


@inlined
def calculate(calculation: Calculation, values: NDArray[np.float64], count: int, results: NDArray[np.float64]) -> None:
    """`results` are [formula, state]. What is not finite becomes 0."""
    steps, table, result_rows = calculation
    for row in range(len(steps)):
        code, first, second = int(steps[row, 0]), steps[row, 1], steps[row, 2]
        if code == _NUMBER:
            for i in range(count):
                table[row, i] = first
        elif code == _VARIABLE:
            for i in range(count):
                table[row, i] = values[i, int(first)]
        elif code <= _GREATEST:
            left, right = table[int(first)], table[int(second)]
            for i in range(count):
                a, b = left[i], right[i]
                if code == _ADD:
                    table[row, i] = a + b
                elif code == _SUBTRACT:
                    table[row, i] = a - b
                elif code == _MULTIPLY:
                    table[row, i] = a * b
                else:
                    table[row, i] = min(a, b) if code == _LEAST else max(a, b)
    for formula in range(len(result_rows)):
        for i in range(count):
            value = table[result_rows[formula], i]
            results[formula, i] = value if value * 0 == 0 else 0.0
