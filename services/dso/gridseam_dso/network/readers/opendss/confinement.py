"""Shuts the engine's process into its scratch folder, for good."""

import ctypes
import os
import struct
import sys
from contextlib import suppress

_MOST_MEMORY = 8 * 2**30
_LARGEST_FILE = 2**28
# Linux's Landlock, which needs no privilege. The numbers are the same on every architecture.
_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
_PATH_BENEATH, _NO_NEW_PRIVILEGES = 1, 38
_EVERY_ACCESS = 2**13 - 1
_PLAIN_FILES = 2 | 4 | 8 | 32 | 256
"""Write, read, list, remove and create: no links, no devices, and nothing run."""


def confine() -> bool:
    """Whether the kernel now keeps this process from every file outside its working directory."""
    if sys.platform == "win32":
        return False
    import resource

    for kind, most in (
        (resource.RLIMIT_AS, _MOST_MEMORY),
        (resource.RLIMIT_FSIZE, _LARGEST_FILE),
        (resource.RLIMIT_CORE, 0),
    ):
        with suppress(ValueError, OSError):  # A lower limit is already in force.
            resource.setrlimit(kind, (most, most))
    return sys.platform == "linux" and _lock_files()


def _lock_files() -> bool:
    libc, number = ctypes.CDLL(None), ctypes.c_long
    handled = struct.pack("=Q", _EVERY_ACCESS)
    ruleset = libc.syscall(number(_CREATE_RULESET), handled, number(len(handled)), number(0))
    if ruleset < 0:
        return False
    rule = struct.pack("=Qi", _PLAIN_FILES, os.open(".", os.O_RDONLY))
    return not (
        libc.syscall(number(_ADD_RULE), number(ruleset), number(_PATH_BENEATH), rule, number(0))
        or libc.prctl(_NO_NEW_PRIVILEGES, number(1), number(0), number(0), number(0))
        or libc.syscall(number(_RESTRICT_SELF), number(ruleset), number(0))
    )
