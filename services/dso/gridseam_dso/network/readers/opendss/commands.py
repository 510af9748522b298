"""Runs a model's commands in order: those that describe or solve the circuit, and no other."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from gridseam_dso.network.readers.opendss.inert import InertFaults

_DESCRIBING = {
    *("new", "edit", "more", "m", "~", "select", "batchedit", "enable", "disable", "open", "close"),
    *("clear", "clearall", "var", "remove", "reconductor", "rephase", "allocateloads", "reduce"),
    *("calcvoltagebases", "setkvbase", "setloadandgenkv", "makebuslist", "reprocessbuses"),
}
_STEPPING = {
    *("reset", "init", "next", "sample", "buildy", "updatestorage", "cleanup", "finishtimestep"),
    *("_initsnap", "_solvenocontrol", "_samplecontrols", "_docontrolactions", "_solvepflow"),
}
_COORDINATES = {"buscoords", "latlongcoords", "setbusxy"}
_WORTH_A_NOTE = {"doscmd", "makeposseq", "distribute", "estimate", "capacity", "obfuscate"}
_OPTIONS = {
    *("loadmult", "genmult", "loadmodel", "allocationfactors", "cfactors", "numallociterations"),
    *("frequency", "basefrequency", "defaultbasefrequency", "earthmodel", "longlinecorrection"),
    *("voltagebases", "normvminpu", "normvmaxpu", "controlmode", "cktmodel", "allowduplicates"),
    *("type", "class", "element", "object", "terminal", "bus", "reduceoption", "keeplist", "zmag"),
}
_SOLVING_OPTIONS = {
    *("mode", "number", "hour", "sec", "time", "stepsize", "h", "year", "%growth", "algorithm"),
    *("tolerance", "maxiterations", "miniterations", "maxcontroliter", "neglectloady", "keepload"),
    *("emergvminpu", "emergvmaxpu", "defaultdaily", "defaultyearly", "loadshapeclass", "zonelock"),
    *("pricesignal", "pricecurve", "%normal"),
}
"""The remaining options only steer reports, plots and logs, which write files."""
_OTHER_STUDY = re.compile(r"\W*(f|h|dy|di|m|a|l)", re.IGNORECASE)
"""Fault, harmonic, dynamic, direct, Monte Carlo, AutoAdd and load-duration modes."""
SNAPSHOT = 0
_MOST_NODE_STEPS = 1_000_000
"""A few seconds of time series. The script runs again for each interval's controls."""
_FIRST_WORD = re.compile(r"(~|[^\s,=]*)[\s,]*(=?)")
_LEAVES_THE_FOLDER = re.compile(
    r"""(^|[\s=,"'(\[{])([/\\]+[\w.~@$]|[A-Za-z]:[/\\]|\.\.[/\\])|[/\\]\.\.[/\\]|@[^\s=]*[/\\]"""
)
_LOADS_A_PROGRAM = re.compile(r"""\b(user|shaft|dynad)\w*\s*=\s*(?!["'(\[]{2}|none\b)\S""", re.I)
_PREAMBLE = re.compile(r"^Error \d+ Reported From OpenDSS Intrinsic Function: ")
_STATES_A_RATING = re.compile(r"\b(norma|normh|kva)\w*\s*=", re.IGNORECASE)


class RefusalError(Exception):
    """Its arguments are the place and the cause."""


class Runner:
    def __init__(self, dss: Any, missing: Mapping[str, str], runs_solves: bool) -> None:
        """`missing` and `runs_solves` are those of the `Script`."""
        self._dss, self._missing, self._runs_solves = dss, missing, runs_solves
        executive = dss.Executive
        self._commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]
        self._options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions())]
        self._coordinates: list[tuple[str, str]] = []
        self._inert = InertFaults()
        self._in_other_study = False
        self._node_steps = 0
        self.notes: list[str] = []
        self.stated: set[tuple[str, str]] = set()
        """Objects and the ratings that their commands state, which a default may equal."""
        self.solved_at = ""
        """The place of the last Solve, unless the circuit has been changed since."""

    def run_all(self, commands: list[tuple[str, str]], needs_shapes: bool = False) -> None:
        for place, line in commands:
            self._run(place, line)
        if fault := self._inert.first_that_matters(needs_shapes or self._node_steps > 0):
            raise RefusalError(*fault)
        self.notes += self._inert.notes()

    def place_buses(self) -> None:
        """Last, since coordinates are lost on buses that the engine has not yet listed."""
        for place, command in self._coordinates:
            try:
                cause = self._send(place, command)
            except RefusalError as refusal:
                cause = refusal.args[1]
            if cause:
                self.notes.append(f"{place}: coordinates not read: {cause}")

    def _run(self, place: str, line: str) -> None:
        first = _FIRST_WORD.match(line)
        assert first
        if first[2]:  # Class.name.property=value
            self._describe(place, line)
            return
        command, rest = _spelt_out(first[1], self._commands), line[first.end() :]
        if command in _DESCRIBING:
            self._describe(place, f"{command} {rest}")
        elif command in ("set", "solve", "solveall"):
            for option, value in list(self._settings(place, rest)):
                self._set(place, option, value)
            if command != "set" and self._runs_solves:
                self._solve(place)
        elif command in _STEPPING and self._runs_solves:
            self._attempt(place, f"{command} {rest}")
        elif command in _COORDINATES:
            self._coordinates.append((place, f"{command} {rest}"))
        elif command in _WORTH_A_NOTE:
            self.notes.append(f"{place}: the command {first[1]} was not run")
        elif command is None:
            raise RefusalError(place, f"{first[1][:40]!r} is not an OpenDSS command")

    def _set(self, place: str, option: str, value: str) -> None:
        command = f"set {option}=" + (f"[{value}]" if re.search(r"[\s,]", value) else value)
        if option == "mode":
            self._in_other_study = bool(_OTHER_STUDY.match(value))
        if option == "mode" and self._in_other_study:
            self.notes.append(f"{place}: mode={value} is a study that is not run")
        elif option in _OPTIONS:
            self._describe(place, command)
        elif option in _SOLVING_OPTIONS and self._runs_solves:
            self._attempt(place, command)
        elif option == "seasonrating" and not value.lower().startswith(("n", "f")):
            self.notes.append(f"{place}: seasonal ratings are ignored")

    def _solve(self, place: str) -> None:
        if self._in_other_study:
            return
        dss, self.solved_at = self._dss, ""
        if dss.Basic.NumCircuits() and dss.Solution.Mode() != SNAPSHOT:
            # A step's own overhead is about that of 30 nodes.
            work = dss.Solution.Number() * (max(dss.Circuit.NumNodes(), dss.Loads.Count()) + 30)
            if self._node_steps + work > _MOST_NODE_STEPS:
                self.notes.append(f"{place}: the time series is too long, and was not solved")
                return
            self._node_steps += work
        if self._attempt(place, "solve"):
            self.solved_at = place

    def _attempt(self, place: str, command: str) -> bool:
        """A failure here leaves the circuit whole, so the script goes on."""
        self.solved_at = ""
        if cause := self._send(place, command):
            self.notes.append(f"{place}: OpenDSS reports: {cause}")
        return not cause

    def _describe(self, place: str, command: str) -> None:
        self.solved_at = ""
        self._inert.follow(command)
        if fault := self._inert.in_the_way_of(command):
            raise RefusalError(*fault)
        cause = self._send(place, command)
        if cause := self._missing.get(place, cause):
            if not self._inert.excuse(place, cause):
                raise RefusalError(*self._inert.behind(command) or (place, cause))
            if self._inert.is_in_circuit:
                self._send(place, f'disable "{self._inert.subject}"')
        elif ratings := _STATES_A_RATING.findall(command):
            self.stated.update((self._dss.Element.Name().lower(), r.lower()) for r in ratings)

    def _send(self, place: str, command: str) -> str:
        """The engine's error, if it has one."""
        if _LEAVES_THE_FOLDER.search(command):
            raise RefusalError(place, "names a path outside the model's folder")
        if _LOADS_A_PROGRAM.search(command):
            raise RefusalError(place, "a user-written model is a program, and is not run")
        try:
            self._dss.Text.Command(command)
        except self._dss.DSSException as error:
            return engine_cause(error)
        return ""

    def _settings(self, place: str, text: str) -> Iterator[tuple[str, str]]:
        parser = self._dss.Parser
        parser.CmdString(text)
        while (name := parser.NextParam(), value := parser.StrValue())[1]:
            if option := _spelt_out(name, self._options):
                yield option, value
            elif name:
                raise RefusalError(place, f"{name[:40]!r} is not an OpenDSS option")
            else:
                self.notes.append(f"{place}: {value[:40]!r} names no option, and is ignored")


def engine_cause(error: Exception) -> str:
    words = " ".join(str(error.args[-1]).split())
    return _PREAMBLE.sub("", words)[:400]


def _spelt_out(word: str, names: list[str]) -> str | None:
    """As in the engine, an abbreviation stands for the first name that it fits."""
    word = word.lower()
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), None)
