"""What programs may rely on, as a set of lines. A later release may only add lines."""

import inspect
from importlib import import_module

import typer

PACKAGES = ["gridseam", "gridseam.client", "gridseam.plots"]
PACKAGES += ["gridseam_dso", "gridseam_dso.plots", "gridseam_iso"]


def python_surface():
    """Public names and their arguments, commands and their options, and settings."""
    lines = set()
    for package in PACKAGES:
        module = import_module(package)
        for name in module.__all__:
            lines |= set(_callable(f"{package}.{name}", getattr(module, name)))
    for name in "iso", "dso", "demo":
        app = import_module(f"gridseam_{name}.cli").app
        lines |= set(_command(f"gridseam {name}", typer.main.get_command(app)))
    for name in "iso", "dso":
        settings = getattr(import_module(f"gridseam_{name}.settings"), f"{name.title()}Settings")
        lines |= {f"GRIDSEAM_{name}_{field}".upper() for field in settings.model_fields}
    return lines


def _callable(name, thing):
    yield name
    if inspect.isclass(thing) and issubclass(thing, Exception):
        yield from (f"{name} is a {base.__name__}" for base in thing.__mro__)
        return
    for position, one in enumerate(inspect.signature(thing).parameters.values()):
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD):
            yield f"{name} takes an argument in position {position}"
        if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY):
            yield f"{name} takes {one.name}="
        if one.kind == one.POSITIONAL_OR_KEYWORD and one.name != "source":
            yield f"{name} takes {one.name} in position {position}"
    if name.endswith("Client"):
        for method, function in inspect.getmembers(thing, inspect.isfunction):
            if not method.startswith("_"):
                yield from _callable(f"{name}.{method}", function)


def _command(name, command):
    yield name
    for one in command.params:
        if one.param_type_name == "option":
            yield from (f"{name} {option}" for option in (*one.opts, *one.secondary_opts))
    for word, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", inner)


def http_surface(document):
    """Each route of an OpenAPI document, with its roles, its parameters and its bodies' fields."""
    return {line for line, _ in _http(document)}


def http_demands(document):
    """The parameters and fields that a request must have."""
    return {line for line, required in _http(document) if required and " answers " not in line}


def _http(document):
    schemas = document["components"]["schemas"]
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            name = f"{method.upper()} {path}"
            yield from ((f"{name} admits {role}", False) for role in route["x-roles"])
            for one in route.get("parameters", []):
                yield f"{name} {one['in']} {one['name']}", one.get("required")
            bodies = {"takes": route.get("requestBody", {})}
            bodies |= {f"answers {code}": answer for code, answer in route["responses"].items()}
            for verb, body in bodies.items():
                for media, content in body.get("content", {}).items():
                    yield from _fields(
                        f"{name} {verb} {media} ", content.get("schema", {}), schemas
                    )


def _fields(place, schema, schemas):
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    if "type" in schema:
        yield f"{place} is {schema['type']}", False
    yield from ((f"{place} may be {value}", False) for value in schema.get("enum", []))
    for name, inner in schema.get("properties", {}).items():
        yield f"{place}.{name}", name in schema.get("required", [])
        yield from _fields(f"{place}.{name}", inner, schemas)
    for inner in *schema.get("anyOf", []), *([schema["items"]] if "items" in schema else []):
        yield from _fields(place, inner, schemas)
