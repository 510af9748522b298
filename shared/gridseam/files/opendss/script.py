"""Joins a model's files into one list of commands, so that the engine never sees a user's path.

Only what names a file is understood here. Everything else is left for the engine to parse.
"""

import base64
import io
import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from gridseam.errors import Fault, InputError
from gridseam.files.opendss.folders import Folder
from gridseam.files.text import decode
from gridseam.input_limits import MAX_FILES, MAX_UNPACKED_BYTES, MIB

_MOST_COMMANDS = 2_000_000
_DEEPEST = 50
_NAME = r""""[^"]*"|'[^']*'|\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}"""
_FILE_COMMAND = re.compile(
    rf"(red\w*|com\w*|co?|cd|busc\w*|lat\w*)(?:[\s,]+|(?=[\"'(\[]))(?:file\s*=\s*)?({_NAME}|[^\s,=]+)",
    re.IGNORECASE,
)
_DATA_PATH = re.compile(rf"set\s.*?\bda(?:t\w*)?\s*=\s*({_NAME}|[^\s,]+)", re.IGNORECASE)
_DEFINITION = re.compile(r"~|(new|edit|more|m|batchedit)\s|[^\s=]+\s*=", re.IGNORECASE)
_DATA_FILE = re.compile(
    rf"""\b((?:pq)?csv(?:file)?|sng(?:file)?|dbl(?:file)?|file)\s*=\s*({_NAME}|[^\s,)\]}}"']+)""",
    re.IGNORECASE,
)
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|[^!/]|/(?!/))*+""")
_PROGRAM_MARKS = (b"\x7fELF", b"MZ", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")


@dataclass
class Script:
    commands: list[tuple[str, str]] = field(default_factory=list)
    """Each with its place in the user's files."""
    data: dict[str, str] = field(default_factory=dict)
    """Load shapes and coordinates, in base 64, under the plain names that the commands now use."""
    notes: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    missing: dict[str, str] = field(default_factory=dict)
    """By place, the cause where a data file is absent. Whether that matters shows later."""
    runs_solves: bool = True
    """If not, the circuit is solved only once, after its last command."""


def join_files(folder: Folder, master: str) -> Script:
    joiner = _Joiner(folder, master)
    joiner.include(master, ())
    return joiner.script


class _NoFileError(InputError):
    pass


class _Joiner:
    def __init__(self, folder: Folder, master: str) -> None:
        self.script = Script()
        self._folder, self._home = folder, posixpath.dirname(master)
        self._working = self._home
        """The engine's current directory, from which it looks for every file."""
        self._earlier = self._home
        """That of the latest CD or Compile, where a file is also looked for."""
        self._data_names: dict[str, str] = {}
        self._bytes = 0

    def include(self, path: str, parents: tuple[str, ...]) -> None:
        if path in parents or len(parents) > _DEEPEST:
            raise InputError.at("", f"{path!r} redirects to itself, or redirects lie too deep")
        shown = self._shown(path)
        self._working = posixpath.dirname(path)
        for number, line in commands_of(model_text(self._read(path))):
            place = f"{shown}, line {number}" if parents else f"line {number}"
            try:
                self._add(place, line, (*parents, path))
            except InputError as error:
                raise InputError(Fault(f.place or place, f.cause) for f in error.faults) from None

    def _add(self, place: str, line: str, parents: tuple[str, ...]) -> None:
        named = _FILE_COMMAND.match(line)
        word, written = (named[1].lower(), _unquoted(named[2])) if named else ("?", "")
        origin = place, posixpath.dirname(parents[-1])
        if "redirect".startswith(word) or "compile".startswith(word):
            path, after = self._find(origin, written), self._working
            if word.startswith("c"):  # Compile stays in the file's folder, and Redirect returns.
                self._earlier = after = posixpath.dirname(path)
            self.include(path, parents)
            self._working = after
        elif "buscoords".startswith(word) or "latlongcoords".startswith(word):
            try:
                self._append(place, f"{word} {self._data(origin, written, is_text=True)}")
            except InputError as error:
                self.script.notes.append(f"{place}: no coordinates: {error}")
        elif word == "cd":
            self._change_directory(place, written)
        elif _DEFINITION.match(line):
            self._append(place, _DATA_FILE.sub(lambda use: self._renamed(use, origin), line))
        else:
            if moved := _DATA_PATH.match(line):
                self._change_directory(place, _unquoted(moved[1]))
            self._append(place, line)

    def _append(self, place: str, command: str) -> None:
        if len(self.script.commands) >= _MOST_COMMANDS:
            raise InputError.at("", f"a model may have at most {_MOST_COMMANDS:,} commands")
        self.script.commands.append((place, command))

    def _change_directory(self, place: str, written: str) -> None:
        """A folder on its author's machine stands for ours that its path ends in, if any."""
        path = written.replace("\\", "/")
        if not re.match(r"/|[A-Za-z]:", path):
            # Not looked for, since an upload lacks the folders from which nothing is read.
            self._working = posixpath.normpath(posixpath.join(self._working, path))
        else:
            parts = [part for part in path.split("/")[1:] if part.strip(".")][-_DEEPEST:]
            ends = ("/".join(parts[start:]) for start in range(len(parts)))
            ours = (self._look(start, end) for end in ends for start in (self._home, ""))
            self._working = next(filter(None, ours), self._working)
            shown = self._shown(self._working)
            self.script.notes.append(f"{place}: the folder {written!r} is taken to be {shown!r}")
        self._earlier = self._working

    def _renamed(self, use: re.Match[str], origin: tuple[str, str]) -> str:
        is_text = not use[1].lower().startswith(("sng", "dbl"))
        try:
            return f"{use[1]}={self._data(origin, _unquoted(use[2]), is_text)}"
        except _NoFileError as error:
            self.script.missing[origin[0]] = error.faults[0].cause
            return f"{use[1]}=absent"

    def _data(self, origin: tuple[str, str], written: str, is_text: bool) -> str:
        path = self._find(origin, written)
        if path not in self._data_names:
            content = self._read(path)
            if is_text:
                content = model_text(content).encode()
            elif content.startswith(_PROGRAM_MARKS):
                raise InputError.at("", f"{written!r} is a program, and not data")
            self._data_names[path] = name = f"data{len(self._data_names)}"
            self.script.data[name] = base64.b64encode(content).decode()
        return self._data_names[path]

    def _find(self, origin: tuple[str, str], written: str) -> str:
        """`origin` is the command's place, and the folder of its file."""
        for start in dict.fromkeys((self._working, origin[1], self._earlier)):
            if found := self._look(start, written) or self._look(start, f"{written}.dss"):
                if start != self._working:
                    where = f"is not in {self._shown(self._working)!r}, so {self._shown(found)!r}"
                    self.script.notes.append(f"{origin[0]}: {written!r} {where} is read")
                return found
        self._folder.find(self._working, written)  # Refuses a path that leads outside.
        hint = "; zip the master file together with the files that it names"
        cause = f"no file {written!r}{'' if self._folder.entries('') else hint}"
        raise _NoFileError([Fault("", cause)])

    def _look(self, start: str, written: str) -> str | None:
        with suppress(InputError):
            return self._folder.find(start, written)
        return None

    def _shown(self, path: str) -> str:
        return posixpath.relpath(f"/{path}", f"/{self._home}")

    def _read(self, path: str) -> bytes:
        content = self._folder.read(path)
        self.script.files.append(path)
        self._bytes += len(content)
        if len(self.script.files) > MAX_FILES or self._bytes > MAX_UNPACKED_BYTES:
            limit = f"{MAX_FILES:,} files or {MAX_UNPACKED_BYTES // MIB} MiB"
            raise InputError.at("", f"the model reads more than {limit}")
        return content


def model_text(content: bytes) -> str:
    """Some exporters leave a few NUL bytes in a line. UTF-16 has many, and keeps them."""
    return decode(
        content if content.count(0) > len(content) / 8 else content.replace(b"\0", b" ")
    ).text


def commands_of(text: str) -> Iterator[tuple[int, str]]:
    in_comment = False
    for number, raw in enumerate(io.StringIO(text), start=1):
        line = raw.strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
            continue
        if ("!" in line or "//" in line) and (code := _BEFORE_COMMENT.match(line)):
            line = code[0].rstrip()
        if line:
            yield number, line


def _unquoted(token: str) -> str:
    return token[1:-1].strip() if token[0] in "\"'([{" and len(token) > 1 else token
