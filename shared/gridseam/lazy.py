"""A package's public names, imported on first use so that light commands load no solver."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def on_first_use(package: str, modules: dict[str, list[str]]) -> Callable[[str], Any]:
    """A `__getattr__` for the package that finds each name in the module that lists it."""
    home = {name: module for module, names in modules.items() for name in names}

    def find(name: str) -> Any:
        if name not in home:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        shared = home[name].startswith("gridseam.")
        return getattr(import_module(home[name] if shared else f"{package}.{home[name]}"), name)

    return find
