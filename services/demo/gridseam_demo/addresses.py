"""Where a case's services are: started here, or already running."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from gridseam.errors import InputError
from gridseam.files.secret import read_secret
from gridseam_demo.launcher import Launcher


class Address(NamedTuple):
    url: str
    key: str


@dataclass(frozen=True)
class Addresses:
    """Each with its operator's key."""

    iso: Address
    dsos: Mapping[str, Address]

    @classmethod
    def launched(cls, launcher: Launcher, dsos: Sequence[str], **settings: object) -> Self:
        """Start the ISO and the DSOs with these settings, without waiting for them."""
        iso = launcher.start("iso", **settings)
        # A DSO that solves in its own process answers sooner than one that starts a pool.
        started = {name: launcher.start("dso", name, workers=0, **settings) for name in dsos}
        return cls(
            Address(iso.url, iso.key), {n: Address(s.url, s.key) for n, s in started.items()}
        )

    @classmethod
    def given(cls, iso: str | None, dsos: Sequence[str], wanted: Sequence[str]) -> Self:
        """From the options URL,KEY_FILE and NAME=URL,KEY_FILE."""
        named = {name: rest for name, _, rest in (option.partition("=") for option in dsos)}
        if iso is None:
            raise InputError.at("--dso", "needs --iso too")
        if sorted(named) != sorted(wanted):
            cause = f"give NAME=URL,KEY_FILE once for each of the case's DSOs: {', '.join(wanted)}"
            raise InputError.at("--dso", cause)
        return cls(_address("--iso", iso), {n: _address("--dso", a) for n, a in named.items()})


def _address(option: str, text: str) -> Address:
    url, _, key_file = text.partition(",")
    if not key_file:
        raise InputError.at(option, f"{text!r} must be URL,KEY_FILE")
    return Address(url, read_secret(key_file))
