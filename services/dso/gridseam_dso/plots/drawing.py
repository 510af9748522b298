"""Where a feeder's nodes lie on the page: by its own coordinates, or as a one-line diagram."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from gridseam_dso.network.feeder import Feeder

Point = tuple[float, float]


@dataclass(frozen=True)
class Edge:
    name: str
    start: str
    end: str
    in_service: bool


@dataclass(frozen=True)
class Drawing:
    source: str
    coordinates: dict[str, Point | None]
    """Of every node, as the file gives them."""
    edges: Sequence[Edge]
    primary_phases: Mapping[str, str] = field(default_factory=dict)
    """By node, the phase that feeds a single-phase secondary."""

    @classmethod
    def of(cls, feeder: Feeder) -> Self:
        names, branches = feeder.nodes.names, feeder.branches
        points = zip(names, feeder.nodes.x.tolist(), feeder.nodes.y.tolist(), strict=True)
        ends = zip(branches.names, branches.start, branches.end, branches.in_service, strict=True)
        return cls(
            source=names[feeder.network.circuit.source_node],
            coordinates={name: (x, y) if math.isfinite(x + y) else None for name, x, y in points},
            edges=[
                Edge(name, names[start], names[end], closed) for name, start, end, closed in ends
            ],
            primary_phases=feeder.primary_phases,
        )

    @cached_property
    def parents(self) -> dict[str, str | None]:
        """A spanning forest, parents before children. Open branches join only what is cut off."""
        closed: dict[str, list[str]] = {node: [] for node in self.coordinates}
        opened: dict[str, list[str]] = {node: [] for node in self.coordinates}
        for edge in self.edges:
            neighbours = closed if edge.in_service else opened
            neighbours[edge.start].append(edge.end)
            neighbours[edge.end].append(edge.start)
        parents: dict[str, str | None] = {}
        for root in self.source, *self.coordinates:
            if root not in parents:
                parents[root] = None
                reached = [root]
                _spread(reached, parents, closed)
                _spread(reached, parents, closed, opened)
        return parents

    @cached_property
    def depths(self) -> dict[str, int]:
        """How many branches lie between the source and each node."""
        depths: dict[str, int] = {}
        for node, parent in self.parents.items():
            depths[node] = 0 if parent is None else depths[parent] + 1
        return depths

    @cached_property
    def is_geographic(self) -> bool:
        """Files often leave out service drops, so a third of the nodes is enough."""
        placed = [point for point in self.coordinates.values() if point is not None]
        return len(set(placed)) > 1 and 3 * len(placed) >= len(self.coordinates)

    @cached_property
    def points(self) -> dict[str, Point]:
        return self._as_placed() if self.is_geographic else self._one_line_diagram()

    def _as_placed(self) -> dict[str, Point]:
        """A node without coordinates sits on its nearest neighbour upstream, else downstream."""
        points = {node: point for node, point in self.coordinates.items() if point is not None}
        for node, parent in self.parents.items():
            if node not in points and parent in points:
                points[node] = points[parent]
        for node, parent in reversed(self.parents.items()):
            if node in points and parent is not None:
                points.setdefault(parent, points[node])
        for node, parent in self.parents.items():
            points.setdefault(node, points[parent] if parent else next(iter(points.values())))
        return points

    def _one_line_diagram(self) -> dict[str, Point]:
        """The longest run goes straight on, and each lateral drops to a row that is still free."""
        children: dict[str | None, list[str]] = {}
        reach = dict(self.depths)
        for node, parent in reversed(self.parents.items()):
            children.setdefault(parent, []).append(node)
            if parent is not None:
                reach[parent] = max(reach[parent], reach[node])
        lowest = [0] * (max(reach.values()) + 1)
        points: dict[str, Point] = {}
        waiting = list(children[None])
        while waiting:
            node = waiting.pop()
            span = slice(max(0, self.depths[node] - 1), reach[node] + 1)
            row = max(lowest[span]) + 1
            lowest[span] = [row] * (span.stop - span.start)
            run = [node]
            for member in run:
                points[member] = self.depths[member], -row
                below = sorted(children.get(member, ()), key=reach.__getitem__, reverse=True)
                run += below[:1]
                waiting += below[1:]
        return points


def _spread(
    reached: list[str], parents: dict[str, str | None], *ways: dict[str, list[str]]
) -> None:
    for node in reached:
        for neighbour in (other for way in ways for other in way[node]):
            if neighbour not in parents:
                parents[neighbour] = node
                reached.append(neighbour)
