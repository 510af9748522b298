"""pandapower's JSON files, read as plain data.

pandapower's own loader imports the modules and builds the classes that a file names. Here only
tables and plain values are rebuilt, so a file cannot choose code to run.
"""

import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gridseam.errors import GridseamError, InputError
from gridseam.files.text import Source, decode, name_of, read_bytes
from gridseam.input_limits import MAX_NODES

Network = Any
"""A `pandapowerNet`. pandapower is an optional extra, so its types cannot be named here."""

_SETTINGS = ("version", "format_version", "name", "f_hz", "sn_mva")
_COLUMN_TYPES = {"bool", "boolean", "float32", "float64", "Float64", "Int64", "int32", "int64"}
_COLUMN_TYPES |= {"uint32", "uint64", "string", "object"}
_SOLVER_OPTIONS = {"algorithm", "check_connectivity", "lightsim2grid", "max_iteration", "numba"}
_SOLVER_OPTIONS |= {"init", "init_results", "init_va_degree", "init_vm_pu", "only_v_results"}
_SOLVER_OPTIONS |= {"permc_spec", "recycle", "tolerance_mva", "use_umfpack", "v_debug"}


def is_pandapower(data: bytes) -> bool:
    """Whether the content starts as a JSON object does, in any Unicode encoding."""
    return data[:4096].lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"{")


def read_network(source: Source) -> Network:
    """The network in the installed pandapower's format. Controllers stay inert dictionaries."""
    try:
        content = _content(decode(read_bytes(source)).text)
        with translated_errors():
            return _network(content)
    except InputError as error:
        raise error.within(name_of(source)) from None


def model_options(network: Network) -> dict[str, Any]:
    """The file's `user_pf_options`, less those that only steer pandapower's solver."""
    return {k: v for k, v in network.user_pf_options.items() if k not in _SOLVER_OPTIONS}


@contextmanager
def translated_errors() -> Iterator[None]:
    """Run pandapower quietly. It meets a malformed network with any error at all."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except GridseamError:
        raise
    except Exception as error:
        cause = f"pandapower cannot use this network ({type(error).__name__}: {error!s:.200})"
        raise InputError.at("", cause) from None
    finally:
        logger.setLevel(level)


def _content(text: str) -> dict[str, Any]:
    document = _parsed(text, "")
    if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
        raise InputError.at("", "not a pandapower network as pandapower.to_json writes it")
    content = document.get("_object")
    content = _parsed(content, "_object") if isinstance(content, str) else content
    if not isinstance(content, dict) or not _is_table(content.get("bus")):
        raise InputError.at("", "the pandapower network has no bus table")
    return content


def _parsed(text: str, place: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError.at(place or f"line {error.lineno}", f"not JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError.at(place, "the JSON is nested too deeply or has a huge number") from None


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _network(content: dict[str, Any]) -> Network:
    try:
        import pandapower
    except ImportError:
        cause = "reading pandapower files needs an extra: pip install 'gridseam[pandapower]'"
        raise InputError.at("", cause) from None

    network = pandapower.create_empty_network()
    del network["format_version"]
    for name in _SETTINGS:
        if isinstance(value := _plain(content.get(name)), str | int | float):
            network[name] = value
    if isinstance(options := content.get("user_pf_options"), dict):
        network["user_pf_options"] = {name: _plain(value) for name, value in options.items()}
    network.setdefault("format_version", network["version"])
    tables = {
        name: _table(name, value)
        for name, value in content.items()
        if _is_table(value)
        and value["_class"] == "DataFrame"
        and not name.startswith(("_", "res_"))
    }
    if not 0 < len(tables["bus"]) <= MAX_NODES:
        cause = f"has {len(tables['bus']):,} buses; a network may have from 1 to {MAX_NODES:,}"
        raise InputError.at("bus", cause)
    # Bringing a network up to date would call methods of the objects that we did not build.
    inert = {name: tables.pop(name) for name in list(tables) if "object" in tables[name].columns}
    network.update(tables)
    pandapower.convert_format(network)
    network.update(inert)
    return network


def _plain(value: Any) -> Any:
    """NumPy's numbers and flags are written as objects that hold the plain value."""
    if not isinstance(value, dict):
        return value
    held = value.get("_object")
    return held == "true" if held in ("true", "false") else held


def _table(name: str, written: dict[str, Any]) -> Any:
    import pandas

    parts = _parsed(written["_object"], name)
    if not isinstance(parts, dict) or not {"columns", "index", "data"} <= parts.keys():
        raise InputError.at(name, "the table needs columns, an index and data")
    table = pandas.DataFrame(parts["data"], parts["index"], parts["columns"])
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()][0]
        raise InputError.at(name, f"index {twice} is listed twice")
    if table.empty:
        table.index = table.index.astype("int64")
    for column, kind in written.get("dtype", {}).items():
        if column in table.columns and kind in _COLUMN_TYPES:
            try:
                table[column] = table[column].astype(kind)
            except (TypeError, ValueError, OverflowError):
                raise InputError.at(f"{name}.{column}", f"a value is not of type {kind}") from None
    return table
