"""An OpenDSS model's load shapes, and which loads and generators follow each."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridseam.arrays import Floats, Indices
from gridseam.errors import InputError
from gridseam.files.opendss.masters import is_script
from gridseam.files.opendss.models import is_archive, is_master, read_script
from gridseam.files.text import Source, name_of, read_bytes
from gridseam_dso.network.feeder import Feeder, some_of
from gridseam_dso.network.readers.opendss.child import Changes, run_engine


@dataclass(frozen=True, eq=False)
class Shape:
    """Each point holds for the step that ends at its hour, and the whole repeats."""

    edges: Floats
    """Hours, from zero."""
    values: Floats
    integral: Floats
    """At each edge."""

    def mean(self, starts: Floats, ends: Floats) -> Floats:
        repeats, hours = np.divmod([starts, ends], self.edges[-1])
        before, after = np.interp(hours, self.edges, self.integral)
        total = (repeats[1] - repeats[0]) * self.integral[-1] + after - before
        return np.asarray(total / (ends - starts)).round(10)


@dataclass(frozen=True, eq=False)
class LoadShapes:
    shapes: Mapping[str, Shape]
    """By name, in lower case."""
    of_load: Mapping[str, tuple[str, float]]
    """A load's shape, and the scale on its firm load for each unit of that."""
    of_node: Mapping[str, tuple[str, float]]
    """Likewise for the generators of the file, by their node."""
    notes: tuple[str, ...] = ()

    def of_terms(self, feeder: Feeder) -> tuple[Indices, Floats]:
        """For each term of the firm load: the place of its shape, or -1; and its scale."""
        place = {name: at for at, name in enumerate(self.shapes)}
        loads, nodes, names = feeder.loads, feeder.ports.nodes, (*feeder.load_names, "")
        found = [
            self.of_node.get(nodes[port]) if is_generator else self.of_load.get(names[element])
            for port, element, is_generator in zip(
                loads.port, loads.element, loads.is_generator, strict=True
            )
        ]
        places = np.array([place[each[0]] if each else -1 for each in found], np.intp)
        return places, np.array([each[1] if each else 1.0 for each in found])


def read_load_shapes(file: Source) -> LoadShapes:
    """From the master file, folder or zip that `read_feeder` was given."""
    try:
        if not isinstance(file, bytes) and is_master(Path(file)):
            script = read_script(Path(file))
        elif is_archive(content := read_bytes(file)) or is_script(content):
            script = read_script(content)
        else:
            raise InputError.at("", "only an OpenDSS model has load shapes")
        report = run_engine(script, Changes(), shapes=True)
        shapes = {name: _shape(name, **shape) for name, shape in report["shapes"].items()}
    except InputError as error:
        raise error.within(name_of(file)) from None

    of_load, constant = {}, []
    at_node: dict[str, set[tuple[str, float]]] = {}
    for name, node, shape, scale in report["followers"]:
        kind, _, short = name.partition(".")
        if kind != "Load":
            at_node.setdefault(node, set()).add((shape, scale))
        elif shape:
            of_load[short] = shape, scale
        constant += [] if shape else [name]
    if mixed := [node for node, each in at_node.items() if len(each) > 1]:
        cause = "the generators at one bus must follow one shape; make them offers instead"
        raise InputError.at(some_of(mixed), cause, name_of(file))
    of_node = {node: only for node, (only,) in at_node.items() if only[0]}
    followed = {shape for shape, _ in [*of_load.values(), *of_node.values()]}
    notes = [f"no load shape, so the same in every hour: {some_of(constant)}"] * bool(constant)
    if reactive := sorted(followed.intersection(report["with_qmult"])):
        notes.append(f"qmult is not read, and the power factor is kept: {some_of(reactive)}")
    return LoadShapes(shapes, of_load, of_node, tuple(notes))


def _shape(name: str, hours: list[float], values: list[float]) -> Shape:
    edges, points = np.array([0.0, *hours]), np.array(values)
    steps = np.diff(edges)
    if not (np.isfinite(points).all() and (steps >= 0).all() and edges[-1] > 0):
        raise InputError.at(f"Loadshape.{name}", "its points must be numbers, at rising hours")
    return Shape(edges, points, np.append(0.0, (steps * points).cumsum()))
