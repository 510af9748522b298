"""Which of a model's commands the engine may run: those that describe the circuit, and no other."""

import re
from collections.abc import Iterator
from typing import Any

_DESCRIBING = {
    *("new", "edit", "more", "m", "~", "select", "batchedit", "enable", "disable", "open", "close"),
    *("clear", "clearall", "var", "remove", "reconductor", "rephase", "allocateloads", "reduce"),
    *("calcvoltagebases", "setkvbase", "setloadandgenkv", "makebuslist", "reprocessbuses"),
}
_COORDINATES = {"buscoords", "latlongcoords", "setbusxy"}
_WORTH_A_NOTE = {"doscmd", "makeposseq", "distribute", "estimate", "capacity", "obfuscate"}
_OPTIONS = {
    *("loadmult", "genmult", "loadmodel", "allocationfactors", "cfactors", "numallociterations"),
    *("frequency", "basefrequency", "defaultbasefrequency", "earthmodel", "longlinecorrection"),
    *("voltagebases", "normvminpu", "normvmaxpu", "controlmode", "cktmodel", "allowduplicates"),
    *("type", "class", "element", "object", "terminal", "bus", "reduceoption", "keeplist", "zmag"),
}
_OPTIONS_WORTH_A_NOTE = {"mode": "snap", "year": "0", "seasonrating": "n"}
"""With the start of the value that changes nothing."""
_FIRST_WORD = re.compile(r"(~|[^\s,=]*)[\s,]*(=?)")
_LEAVES_THE_FOLDER = re.compile(
    r"""(^|[\s=,"'(\[{])([/\\]+[\w.~@$]|[A-Za-z]:[/\\]|\.\.[/\\])|[/\\]\.\.[/\\]|@[^\s=]*[/\\]"""
)
_LOADS_A_PROGRAM = re.compile(r"""\b(user|shaft|dynad)\w*\s*=\s*(?!["'(\[]{2}|none\b)\S""", re.I)
_STATES_A_RATING = re.compile(r"\b(norma|normh|kva)\w*\s*=", re.IGNORECASE)


class RefusalError(Exception):
    """Its arguments are the place and the cause."""


class Runner:
    def __init__(self, dss: Any) -> None:
        self._dss = dss
        executive = dss.Executive
        self._commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]
        self._options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions())]
        self._coordinates: list[tuple[str, str]] = []
        self.notes: list[str] = []
        self.stated: set[tuple[str, str]] = set()
        """Objects and the ratings that their commands state, which a default may equal."""

    def run(self, place: str, line: str) -> None:
        first = _FIRST_WORD.match(line)
        assert first
        if first[2]:  # Class.name.property=value
            self._describe(place, line)
            return
        command, rest = _spelt_out(first[1], self._commands), line[first.end() :]
        if command in _DESCRIBING:
            self._describe(place, f"{command} {rest}")
        elif command in ("set", "solve"):
            for setting in list(self._settings(place, rest)):
                self._describe(place, f"set {setting}")
        elif command in _COORDINATES:
            self._coordinates.append((place, f"{command} {rest}"))
        elif command in _WORTH_A_NOTE:
            self.notes.append(f"{place}: the command {first[1]} was not run")
        elif command is None:
            raise RefusalError(place, f"{first[1][:40]!r} is not an OpenDSS command")

    def place_buses(self) -> None:
        """Last, since coordinates are lost on buses that the engine has not yet listed."""
        for place, command in self._coordinates:
            try:
                self._describe(place, command)
            except RefusalError as refusal:
                self.notes.append(f"{place}: coordinates not read: {refusal.args[1]}")

    def _describe(self, place: str, command: str) -> None:
        if _LEAVES_THE_FOLDER.search(command):
            raise RefusalError(place, "names a path outside the model's folder")
        if _LOADS_A_PROGRAM.search(command):
            raise RefusalError(place, "a user-written model is a program, and is not run")
        try:
            self._dss.Text.Command(command)
            if ratings := _STATES_A_RATING.findall(command):
                self.stated.update((self._dss.Element.Name().lower(), r.lower()) for r in ratings)
        except self._dss.DSSException as error:
            raise RefusalError(place, engine_cause(error)) from None

    def _settings(self, place: str, text: str) -> Iterator[str]:
        parser = self._dss.Parser
        parser.CmdString(text)
        while (name := parser.NextParam(), value := parser.StrValue())[1]:
            option = _spelt_out(name, self._options)
            if option is None and name:
                raise RefusalError(place, f"{name[:40]!r} is not an OpenDSS option")
            if option in _OPTIONS:
                yield f"{option}=[{value}]" if re.search(r"[\s,]", value) else f"{option}={value}"
            elif not value.lower().startswith(_OPTIONS_WORTH_A_NOTE.get(option or "", "")):
                self.notes.append(f"{place}: {option}={value} is ignored; load is at nameplate")


def engine_cause(error: Exception) -> str:
    return " ".join(str(error.args[-1]).split())[:400]


def _spelt_out(word: str, names: list[str]) -> str | None:
    """As in the engine, an abbreviation stands for the first name that it fits."""
    word = word.lower()
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), None)
