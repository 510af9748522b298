"""Tells an error in an object that changes nothing, such as a monitor, from one that matters."""

import re

_METERS = {"energymeter", "sensor"}
_IN_CIRCUIT = {"monitor", "fuse", "relay", "recloser"} | _METERS
_SHAPES = {"loadshape", "tshape", "priceshape"}
_CODES = {
    *("linecode", "xfmrcode", "wiredata", "cndata", "tsdata", "linespacing", "linegeometry"),
    *("xycurve", "growthshape"),
}
"""These change nothing until another object names them."""
_INERT = _IN_CIRCUIT | _SHAPES | _CODES | {"spectrum", "tcc_curve"}
_SUBJECT = re.compile(
    r"""(?:new|edit|batchedit|select)\s+(?:\w+\s*=\s*)?["']?(\w+\.[^\s,"']+)"""
    r"|(\w+\.[^\s=]+)\.[^\s.=]+\s*="
)
_CONTINUES = re.compile(r"(~|more|m) |[^\s.=]+\s*=")
_ACTS = re.compile(r"\b(state|action|normal)\s*=[\s\w,(\[\"']*?\b(o|open|trip)\b|\busea\w*\W+[yt]")
"""A device that starts open, or a shape that sets the kW of its loads."""
_USES_METERS = ("allocateloads", "reduce", "remove", "reconductor", "rephase")
_MOST_NOTES = 5


class InertFaults:
    def __init__(self) -> None:
        self.subject = ""
        """The object that the latest command is about, as class.name in lower case."""
        self._faults: dict[str, tuple[str, str]] = {}
        self._commands: list[tuple[str, str]] = []

    @property
    def is_in_circuit(self) -> bool:
        return _kind(self.subject) in _IN_CIRCUIT

    def follow(self, command: str) -> None:
        command = command.lower()
        if named := _SUBJECT.match(command):
            self.subject = named[1] or named[2]
        elif not _CONTINUES.match(command):
            self.subject = ""
        self._commands.append((self.subject, command))

    def excuse(self, place: str, cause: str) -> bool:
        """Whether the script may go on after this error in the latest command."""
        if is_inert := _kind(self.subject) in _INERT:
            self._faults.setdefault(self.subject, (place, cause))
        return is_inert

    def in_the_way_of(self, command: str) -> tuple[str, str] | None:
        """The error of a meter, if this command works from the meters."""
        meters = (fault for name, fault in self._faults.items() if _kind(name) in _METERS)
        return next(meters, None) if command.startswith(_USES_METERS) else None

    def behind(self, command: str) -> tuple[str, str] | None:
        """The excused error of an object that this failed command names."""
        words = _words(command.lower())
        return next((fault for name, fault in self._faults.items() if _short(name) in words), None)

    def first_that_matters(self, has_time_series: bool) -> tuple[str, str] | None:
        if not self._faults:
            return None
        acting = {subject for subject, command in self._commands if _ACTS.search(command)}
        named = set().union(*(_words(command) for _, command in self._commands))
        for name, fault in self._faults.items():
            is_needed = _kind(name) in _CODES or (_kind(name) in _SHAPES and has_time_series)
            if name in acting or (is_needed and _short(name) in named):
                return fault
        return None

    def notes(self) -> list[str]:
        notes = [
            f"{place}: {name} has an error and is left out, which changes no flow: "
            + cause.rstrip(".")
            for name, (place, cause) in self._faults.items()
        ]
        rest = len(notes) - _MOST_NOTES
        return notes[:_MOST_NOTES] + [f"{rest} more objects have such errors"] * (rest > 0)


def _kind(name: str) -> str:
    return name.partition(".")[0]


def _short(name: str) -> str:
    return name.partition(".")[2]


def _words(command: str) -> set[str]:
    return set(re.split(r"""[\s,=()\[\]{}"']+""", command))
