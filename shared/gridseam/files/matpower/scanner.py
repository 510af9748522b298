"""A position in a case file's text, with the comments taken out and the lines kept."""

import re

from gridseam.errors import InputError

STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_BLANK = re.compile(r"(?:[ \t]++|\.\.\.[^\n]*+\n?)*+")
_CODE = re.compile(rf"""(?:[^%#'"]++|(?<=[\w)\].])'|{STRING.pattern}|['"])*+""")
_LOOKALIKES = {"\xa0": " ", "\u202f": " ", "\u3000": " ", "\f": " ", "\u2212": "-"}


class Scanner:
    def __init__(self, text: str) -> None:
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
        self.text = _without_comments(text)
        self.position = 0
        self._counted, self._line = 0, 1

    @property
    def line(self) -> int:
        if self.position < self._counted:
            self._line -= self.text.count("\n", self.position, self._counted)
        else:
            self._line += self.text.count("\n", self._counted, self.position)
        self._counted = self.position
        return self._line

    def peek(self, pattern: re.Pattern[str]) -> str | None:
        """What the pattern matches right here, with no blanks skipped."""
        found = pattern.match(self.text, self.position)
        return found[0] if found else None

    def take(self, wanted: re.Pattern[str] | str) -> str | None:
        """Move past any blanks and what is wanted, or stay put if it does not come next."""
        start = self.position
        self.position += len(self.peek(_BLANK) or "")
        if isinstance(wanted, str):
            found = wanted if self.text.startswith(wanted, self.position) else None
        else:
            found = self.peek(wanted)
        self.position = start if found is None else self.position + len(found)
        return found

    def expect(self, wanted: re.Pattern[str] | str) -> str:
        found = self.take(wanted)
        if found is None:
            raise self.unreadable()
        return found

    def error(self, cause: str) -> InputError:
        return InputError.at(f"line {self.line}", cause)

    def unreadable(self) -> InputError:
        if not self.text[self.position :].strip():
            return self.error("the file ends in the middle of a statement; was it cut short?")
        start = self.text.rfind("\n", 0, self.position) + 1
        code = " ".join(self.text[start : start + 200].partition("\n")[0].split())[:60]
        return self.error(
            f"cannot evaluate {code!r}: only tables and plain arithmetic are read. "
            "Mend the line, or write the case out again with MATPOWER's savecase"
        )


def _without_comments(text: str) -> str:
    lines = text.split("\n")
    depth = 0
    for index, line in enumerate(lines):
        if not (depth or "%" in line or "#" in line):
            continue
        marker = line.strip()
        depth += marker in ("%{", "#{")
        code = None if depth else _CODE.match(line)
        lines[index] = code[0] if code else ""
        if depth and marker in ("%}", "#}"):
            depth -= 1
    return "\n".join(lines)
