"""Evaluates a few formulas on many states in one compiled call. Splitting does so after every segment."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcdelay.model.expression import Expression, Name, Number, evaluate, names
from hpcdelay.studies.switching.splitting.compiling import loop

_ARITHMETIC = ("+", "-", "*", "min", "max")
"""What margins are mostly made of. The code of each is its position; anything else is left to `evaluate`."""
_VARIABLE, _NUMBER, _GIVEN = 5, 6, 7


class Formulas:
    """A list of steps, each a code and two operands, of which step i fills row i of a table."""

    def __init__(self, formulas: Sequence[Expression], variables: Sequence[str]) -> None:
        self._variables = variables
        self._rows: dict[tuple[int, float, float], int] = {}
        self._others: list[tuple[int, Expression, dict[str, int]]] = []
        self._results = np.array([self._row_of(formula) for formula in formulas], np.int64)
        self._steps = np.array(list(self._rows), float)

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

    def write(self, values: NDArray[np.float64], results: NDArray[np.float64]) -> None:
        """From [state, variable] to [formula, state]. What is not finite becomes 0."""
        table = np.empty((len(self._steps), len(values)))
        for row, formula, read in self._others:
            table[row] = evaluate(formula, {name: values[:, i] for name, i in read.items()})
        _run(self._steps, values, table, self._results, results)


@loop
def _run(
    steps: NDArray[np.float64],
    values: NDArray[np.float64],
    table: NDArray[np.float64],
    result_rows: NDArray[np.int64],
    results: NDArray[np.float64],
) -> None:
    add, subtract, multiply, least, greatest, variable, number = 0, 1, 2, 3, 4, 5, 6
    for row in range(len(steps)):
        code, first, second = int(steps[row, 0]), steps[row, 1], steps[row, 2]
        if code == number:
            for i in range(len(values)):
                table[row, i] = first
        elif code == variable:
            for i in range(len(values)):
                table[row, i] = values[i, int(first)]
        elif code <= greatest:
            left, right = table[int(first)], table[int(second)]
            for i in range(len(values)):
                a, b = left[i], right[i]
                if code == add:
                    table[row, i] = a + b
                elif code == subtract:
                    table[row, i] = a - b
                elif code == multiply:
                    table[row, i] = a * b
                else:
                    table[row, i] = min(a, b) if code == least else max(a, b)
    for formula in range(len(results)):
        for i in range(len(values)):
            value = table[result_rows[formula], i]
            results[formula, i] = value if value * 0 == 0 else 0.0
