"""Runs a case file's statements: assignments, MATPOWER's column names, and a plain `if`."""

import re
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from gridseam.arrays import Floats
from gridseam.files.matpower.columns import INDEX_FUNCTIONS
from gridseam.files.matpower.expressions import NAME, Evaluator
from gridseam.files.matpower.scanner import STRING, Scanner

_GAP = re.compile(r"[\s;,]*+")
_STATEMENT_END = re.compile(r"[;,\n]|\Z")
_LINE_END = re.compile(r"[;, \t]*+(?:\n|\Z)")
_HEADER = re.compile(r"function\b[ \t]*+(?:(\w++)[ \t]*+=)?[^\n]*+")
_BLOCK_WORD = re.compile(r"^[ \t]*+(end|endif|if|else|elseif|for|while|switch|try)\b", re.M)
_CELL_CONTENT = re.compile(rf"(?:{STRING.pattern}|[-+.\d\s,;eE]++)*+")
_UNREAD_WORDS = {"else", "elseif", "for", "function", "switch", "try", "while"}
_FORMAT_1 = {"baseMVA", "bus", "gen", "branch", "gencost"}

Value = TypeVar("Value")


@dataclass
class Fields:
    """What the file's function returns, by field name."""

    numbers: dict[str, Floats] = field(default_factory=dict)
    texts: dict[str, tuple[str, ...]] = field(default_factory=dict)
    row_lines: dict[str, list[int]] = field(default_factory=dict)


def run(text: str) -> Fields:
    script = _Script(text)
    with np.errstate(all="ignore"):
        try:
            return script.run()
        except RecursionError:
            raise script.scanner.error("brackets are nested too deeply") from None


class _Script:
    def __init__(self, text: str) -> None:
        self.scanner = Scanner(text)
        self.evaluator = Evaluator(self.scanner)
        self.made = Fields(self.evaluator.variables)
        self.open_blocks = 0

    def run(self) -> Fields:
        self.scanner.take(_GAP)
        header = _HEADER.match(self.scanner.take(_HEADER) or "")
        while self.scanner.take(_GAP) is not None and self._statement():
            pass
        # A case of format 1 returns its tables one by one, and not as fields of a structure.
        prefix = "mpc." if header is None else f"{header[1]}." if header[1] else ""
        return Fields(
            _fields(self.made.numbers, prefix),
            _fields(self.made.texts, prefix),
            _fields(self.made.row_lines, prefix),
        )

    def _statement(self) -> bool:
        """Run one statement, and say whether the function goes on."""
        if self.scanner.position == len(self.scanner.text):
            return False
        self.evaluator.spend(0)
        name = self.scanner.take("[") or self.scanner.expect(NAME)
        if name == "[":
            self._unpack_columns()
        elif name == "define_constants":
            for columns in INDEX_FUNCTIONS.values():
                self._define(columns)
        elif name == "if":
            self._enter_if()
            return True
        elif name in ("end", "endif") and self.open_blocks:
            self.open_blocks -= 1
        elif name in ("end", "endfunction", "return"):
            return self._finish(name)
        elif name in _UNREAD_WORDS:
            raise self.scanner.unreadable()
        else:
            self._assign(name)
        self.scanner.expect(_STATEMENT_END)
        return True

    def _finish(self, word: str) -> bool:
        self.scanner.take(_GAP)
        if word != "return" and self.scanner.position < len(self.scanner.text):
            raise self.scanner.unreadable()
        return False

    def _assign(self, name: str) -> None:
        if name in self.made.numbers and self.scanner.take("("):
            self._assign_cells(name)
            return
        self.scanner.expect("=")
        if text := self.scanner.take(STRING):
            self.made.texts[name] = (_unquoted(text),)
        elif self.scanner.take("{"):
            content = self.scanner.expect(_CELL_CONTENT)
            self.scanner.expect("}")
            self.made.texts[name] = tuple(_unquoted(text) for text in STRING.findall(content))
        else:
            self.evaluator.row_lines = []
            self.made.numbers[name] = self.evaluator.expression()
            self.made.row_lines[name] = self.evaluator.row_lines
            return
        self.made.numbers.pop(name, None)

    def _assign_cells(self, name: str) -> None:
        self.evaluator.spend(self.made.numbers[name].size)
        matrix = self.made.numbers[name].astype(float)
        cells = self.evaluator.subscripts(matrix)
        self.scanner.expect("=")
        value, shape = self.evaluator.expression(), matrix[cells].shape
        if value.size != 1 and value.shape != shape:
            if not (1 in shape and 1 in value.shape and value.size == shape[0] * shape[1]):
                raise self.scanner.error("the two sides of this assignment differ in size")
            value = value.reshape(shape)
        matrix[cells] = value
        self.made.numbers[name] = matrix

    def _unpack_columns(self) -> None:
        names = []
        while not self.scanner.take("]"):
            names.append(self.scanner.take("~") or self.scanner.expect(NAME))
            self.scanner.take(",")
        self.scanner.expect("=")
        numbers = INDEX_FUNCTIONS.get(self.scanner.expect(NAME), {}).values()
        if len(names) > len(numbers) or not numbers:
            raise self.scanner.unreadable()
        self.scanner.take("()")
        self._define(dict(zip(names, numbers, strict=False)))

    def _define(self, columns: dict[str, int]) -> None:
        for name, number in columns.items():
            self.evaluator.spend(1)
            self.made.numbers[name] = np.array([[float(number)]])

    def _enter_if(self) -> None:
        condition = self.evaluator.expression()
        self.scanner.expect(_LINE_END)
        closing = _BLOCK_WORD.search(self.scanner.text, self.scanner.position)
        if closing is None:
            raise self.scanner.error("the `if` above has no `end` on a line of its own")
        if not closing[1].startswith("end"):
            self.scanner.position = closing.start()
            raise self.scanner.unreadable()
        if condition.size and condition.all():
            self.open_blocks += 1
        else:
            self.scanner.position = closing.end()


def _unquoted(text: str) -> str:
    return text[1:-1].replace(text[0] * 2, text[0])


def _fields(variables: dict[str, Value], prefix: str) -> dict[str, Value]:
    return {
        name.removeprefix(prefix): value
        for name, value in variables.items()
        if name.startswith(prefix) and (prefix or name in _FORMAT_1)
    }
