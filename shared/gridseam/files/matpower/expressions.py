"""The little of MATLAB's arithmetic that case files use. Every number is a matrix."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from gridseam.arrays import Floats, Indices
from gridseam.files.matpower.scanner import Scanner

MAX_NUMBERS = 100_000_000
"""How many numbers a file's arithmetic may produce in all, so that none can fill the memory."""
MAX_STEPS = 1_000_000

NAME = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+", re.ASCII)
_NUMBER = re.compile(r"(?:\d++(?:\.(?![*/^]|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
_SIGN = re.compile(r"[-+~]")
_POWER = re.compile(r"\.?\^")
_WHOLE_AXIS = re.compile(r":(?=\s*[,)])")
_NEXT_ELEMENT = re.compile(r"[ \t]++[-+][^ \t]")
_SEPARATOR = re.compile(r"[ \t,;\n\]]|\.\.\.")
_ROW_END = re.compile(r"[;\n]")
_ROW_GOES_ON = re.compile(r"(?![;\n\]])")
_PLAIN_ROW = re.compile(r"[-+\d.eE \t]++(?=[;\n\]])", re.ASCII)
_DECIMAL_COMMA = re.compile(r"\d,\d++[ \t]++[-\d]|\d[ \t]++-?\d++,\d")
_LEVELS = [re.compile(p) for p in (r"\|", "&", "[=~<>]=|[<>]", ":", "[-+]", r"\.?[*/]")]
"""The binary operators, from the loosest to the tightest."""

_OPERATORS: dict[str, Callable[[Floats, Floats], Any]] = {
    "|": np.logical_or,
    "&": np.logical_and,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_FUNCTIONS: dict[str, Callable[[Floats], Any]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "cos": np.cos,
    "find": lambda values: np.flatnonzero(values.T)[:, None] + 1.0,
    "isinf": np.isinf,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}


class Evaluator:
    """Evaluates the expression at the scanner's position. Comparisons give matrices of flags."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables = {name: np.array([[value]]) for name, value in _CONSTANTS.items()}
        self.row_lines: list[int] = []
        """The line of each row of the matrix that was last written out."""
        self._numbers = self._steps = 0

    def expression(self, level: int = 0, in_matrix: bool = False) -> Floats:
        if level == len(_LEVELS):
            return self._signed(in_matrix)
        value = self.expression(level + 1, in_matrix)
        # Between brackets, `1 -2` is two numbers and `1 - 2` is one.
        while not (in_matrix and self.scanner.peek(_NEXT_ELEMENT)):
            operator = self.scanner.take(_LEVELS[level])
            if operator is None:
                break
            if operator == ":":
                return self._range(value, self.expression(level + 1, in_matrix))
            value = self._apply(operator, value, self.expression(level + 1, in_matrix))
        return value

    def subscripts(self, matrix: Floats) -> tuple[Indices, Indices]:
        """The cells that `rows, columns)` picks."""
        rows = self._axis(matrix.shape[0])
        self.scanner.expect(",")
        columns = self._axis(matrix.shape[1])
        self.scanner.expect(")")
        self.spend(len(rows) * len(columns))
        return rows[:, None], columns[None, :]

    def variable(self, name: str) -> Floats:
        if name not in self.variables:
            raise self.scanner.error(
                f"{name[:60]!r} is not a number, a variable set above, or a function that is read"
            )
        return self.variables[name]

    def spend(self, numbers: float) -> None:
        self._numbers += int(numbers)
        self._steps += 1
        if self._numbers > MAX_NUMBERS or self._steps > MAX_STEPS:
            raise self.scanner.error("too much arithmetic for a case file")

    def _signed(self, in_matrix: bool) -> Floats:
        if sign := self.scanner.take(_SIGN):
            value = self._signed(in_matrix)
            return self._apply("==" if sign == "~" else sign, np.zeros((1, 1)), value)
        value = self._operand(in_matrix)
        while operator := self.scanner.take(_POWER):
            exponent = -1.0 if self.scanner.take("-") else 1.0
            value = self._apply(operator, value, exponent * self._operand(in_matrix))
        return value

    def _operand(self, in_matrix: bool) -> Floats:
        self.spend(1)
        if number := self.scanner.take(_NUMBER):
            return np.array([[float(number.lower().replace("d", "e"))]])
        if self.scanner.take("["):
            return self._matrix()
        if self.scanner.take("("):
            return self._until_bracket()
        name = self.scanner.expect(NAME)
        if name in _FUNCTIONS and name not in self.variables:
            self.scanner.expect("(")
            argument = self._until_bracket()
            self.spend(argument.size)
            return np.asarray(_FUNCTIONS[name](argument.astype(float)))
        value = self.variable(name)
        spaced = in_matrix and not self.scanner.text.startswith("(", self.scanner.position)
        return value if spaced or not self.scanner.take("(") else value[self.subscripts(value)]

    def _until_bracket(self) -> Floats:
        value = self.expression()
        self.scanner.expect(")")
        return value

    def _apply(self, operator: str, left: Floats, right: Floats) -> Floats:
        # Without a dot, these three are matrix algebra unless the right operands are single.
        by_element = {
            "*": 1 in (left.size, right.size),
            "/": right.size == 1,
            "^": left.size == right.size == 1,
        }.get(operator, left.shape == right.shape or 1 in (left.size, right.size))
        if not by_element:
            raise self.scanner.error(f"{operator!r} is only read element by element")
        self.spend(max(left.size, right.size))
        return np.asarray(_OPERATORS[operator.lstrip(".")](left.astype(float), right.astype(float)))

    def _range(self, first: Floats, last: Floats) -> Floats:
        if first.size != 1 or last.size != 1 or not np.isfinite(last.item() - first.item()):
            raise self.scanner.unreadable()
        count = max(0, int(last.item() - first.item() + 1))
        self.spend(count)
        return first + np.arange(count, dtype=float)

    def _axis(self, length: int) -> Indices:
        if self.scanner.take(_WHOLE_AXIS):
            return np.arange(length)
        outer = self.variables.get("end")
        self.variables["end"] = np.array([[float(length)]])
        picked = self.expression().T.ravel()
        if outer is None:
            del self.variables["end"]
        else:
            self.variables["end"] = outer
        numbers = np.flatnonzero(picked) + 1.0 if picked.dtype.kind == "b" else picked
        for number in numbers[(numbers < 1) | (numbers > length) | (numbers % 1 != 0)]:
            raise self.scanner.error(f"index {number:g} is not a whole number from 1 to {length}")
        return numbers.astype(np.intp) - 1

    def _matrix(self) -> Floats:
        if (table := self._plain_table()) is not None:
            return table
        rows: list[Floats] = []
        lines: list[int] = []
        while not self.scanner.take("]"):
            if self.scanner.take(_ROW_END) or not (row := self._row()).size:
                continue
            if rows and row.shape[1] != rows[0].shape[1]:
                counts = f"{row.shape[1]} values, but the first has {rows[0].shape[1]}"
                raise self.scanner.error(f"this row has {counts}")
            rows.append(row)
            lines += [self.scanner.line] * len(row)
        self.row_lines = lines
        return np.vstack(rows) if rows else np.zeros((0, 0))

    def _plain_table(self) -> Floats | None:
        """The fast way through a matrix that holds nothing but numbers and blanks."""
        text, start = self.scanner.text, self.scanner.position
        end = text.find("]", start)
        if end < 0:
            raise self.scanner.error("the table that starts here is never closed")
        if text.find("[", start, end) >= 0:
            return None
        rows = [
            (number, row)
            for number, line in enumerate(text[start:end].split("\n"), self.scanner.line)
            for row in line.split(";")
            if row.strip()
        ]
        if text.find(",", start, end) >= 0:
            for _, row in rows:
                if _DECIMAL_COMMA.search(row):
                    self.scanner.position += text[start:end].find(row)
                    raise self.scanner.error("a comma in a number: write decimals with a point")
            rows = [(number, row.replace(",", " ")) for number, row in rows if row.strip(", \t")]
        with suppress(ValueError):
            if rows:
                table = np.loadtxt([row for _, row in rows], ndmin=2, comments=None)
                self.spend(table.size)
                self.scanner.position, self.row_lines = end + 1, [number for number, _ in rows]
                return table
        return None

    def _row(self) -> Floats:
        if plain := self.scanner.peek(_PLAIN_ROW):
            with suppress(ValueError):
                row = np.array([[float(word) for word in plain.split()]])
                self.scanner.position += len(plain)
                self.spend(row.size)
                return row
        elements = []
        while self.scanner.take(_ROW_GOES_ON) is not None:
            element = self.expression(in_matrix=True)
            if not self.scanner.peek(_SEPARATOR):
                raise self.scanner.unreadable()
            self.scanner.take(",")
            self.spend(element.size)
            if element.size:
                elements.append(element)
        if len({len(element) for element in elements}) > 1:
            raise self.scanner.error("the parts of this row differ in height")
        return np.hstack(elements) if elements else np.zeros((0, 0))
