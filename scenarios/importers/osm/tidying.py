"""Turns Overpass's outputs, an editor's file, merged extracts and histories into a plain extract.

A plain extract has each object once, as it now is, and every position on a node.
"""

import json
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from parkpermit.errors import InputError
from parkpermit.scenarios.importers.osm.formats import MOST_JSON_BYTES, format_of, unpacked
from parkpermit.scenarios.importers.osm.summary import Summary

Element = dict[str, Any]  # as in Overpass's JSON

_TYPES = ("node", "way", "relation")
_BEYOND_OSMIUM = re.compile(rb"action=.delete|<(?:remark|error|center|nd\s[^>]*lat=)")
_ASK_FOR_LINES = "end the query with `out geom;`, or with `(._;>;); out;`"


def plain_extract(path: Path, scratch: Path, summary: Summary) -> Any:
    """The file as osmium should open it: itself if it is plain, or else a copy in `scratch`."""
    from osmium.io import File

    kind = format_of(path)
    file = File(str(path.resolve()), kind) if not kind.startswith("json") else None
    if file is None or (kind.startswith("osm") and _needs_translating(path, kind)):
        elements = _json_elements(path, kind) if file is None else _xml_elements(path, kind)
        file = File(str(scratch / "translated.osm.pbf"))
        _translate(elements, file, path.name, summary)
    if _in_strict_order(file):
        return file
    latest = File(str(scratch / "latest.osm.pbf"))
    _keep_latest(file, latest, summary)
    return latest


def _needs_translating(path: Path, kind: str) -> bool:
    with unpacked(path, kind) as stream:
        overlap = b""
        while block := stream.read(2**22):
            if _BEYOND_OSMIUM.search(overlap + block):
                return True
            overlap = block[-200:]
    return False


def _json_elements(path: Path, kind: str) -> Iterator[Element]:
    with unpacked(path, kind) as stream:
        content = json.loads(stream.read(MOST_JSON_BYTES))
    if "elements" not in content:
        raise InputError(f"{path.name} is JSON, but not Overpass's: it has no `elements`; give an extract")
    yield {"type": "remark", "text": content.get("remark", "")}
    yield from content["elements"]


def _xml_elements(path: Path, kind: str) -> Iterator[Element]:
    def points(parent: ElementTree.Element) -> list[dict[str, str]]:
        return [point.attrib for point in parent.findall("nd")]

    with unpacked(path, kind) as stream:
        events = ElementTree.iterparse(stream, ("start", "end"))
        _, root = next(events)
        for event, found in events:
            if event == "end" and found.tag in (*_TYPES, "remark", "error"):
                yield {
                    **found.attrib,
                    **{part.tag: part.attrib for part in found if part.tag == "center"},
                    "type": found.tag,
                    "text": found.text or "",
                    "tags": {tag.get("k"): tag.get("v") for tag in found.findall("tag")},
                    "nodes": [point.get("ref") for point in points(found)],
                    "geometry": points(found),
                    "members": [m.attrib | {"geometry": points(m)} for m in found.findall("member")],
                }
                root.clear()


def _translate(elements: Iterator[Element], file: Any, name: str, summary: Summary) -> None:
    import osmium

    with osmium.SimpleWriter(file) as writer:
        translator = _Translator(writer)
        for element in elements:
            text = " ".join(element.get("text", "").split())
            if element["type"] == "error" or (element["type"] == "remark" and "error" in text.lower()):
                raise InputError(
                    f"{name} is incomplete, as the server says in it ({text[:200]}); "
                    "download it again, with a longer timeout or a smaller area"
                )
            if element.get("action") == "delete":
                summary.count("{n} object(s) that were deleted in an editor are left out")
            elif element["type"] in _TYPES:
                translator.add(element)
        translator.add_centred(name)


class _Translator:
    """Writes the positions that Overpass puts on ways and members as nodes and ways of their own."""

    def __init__(self, writer: Any) -> None:
        self.writer = writer
        self.unnumbered: dict[tuple[float, float], int] = {}
        self.placed: set[int] = set()
        self.centred: list[Element] = []  # ways that wait, since their nodes may yet come

    def add(self, element: Element) -> None:
        from osmium.osm import mutable

        number, tags = int(element["id"]), element.get("tags", {})
        common = {"id": number, "version": int(element.get("version", 0)), "tags": tags}
        if element.get("visible") in ("false", False):
            common["tags"] = {}  # with neither tags nor a position, it replaces its older versions by nothing
        if element["type"] == "node":
            self.writer.add_node(mutable.Node(location=_position(element), **common))
            self.placed.add(number)
        elif element["type"] == "way" and "center" in element:
            self.centred.append(element)
        elif element["type"] == "way":
            self.writer.add_way(mutable.Way(nodes=self._line(element), **common))
        else:
            members = [self._member(member) for member in element.get("members", [])]
            if "center" in element:
                members.append(("n", self._node(None, element["center"]), "label"))
            self.writer.add_relation(mutable.Relation(members=members, **common))

    def add_centred(self, name: str) -> None:
        """A lot can do with its centre, but a road cannot."""
        for way in self.centred:
            centre, refs = way.pop("center"), [int(ref or 0) for ref in way.get("nodes", [])]
            if self.placed.isdisjoint(refs) and not any(map(_position, way.get("geometry", []))):
                if "highway" in way.get("tags", {}):
                    raise InputError(
                        f"{name} has only the centres of roads, from `out center`; {_ASK_FOR_LINES}"
                    )
                way |= {"nodes": [None], "geometry": [centre]}
            self.add(way)

    def _line(self, way: Element) -> list[int]:
        points = way.get("geometry") or []
        refs = way.get("nodes") or [None] * len(points)
        return [self._node(*pair) for pair in zip(refs, points or [None] * len(refs), strict=True)]

    def _member(self, member: Element) -> tuple[str, int, str]:
        from osmium.osm import mutable

        number = int(member["ref"])
        if member["type"] == "node":
            self._node(number, member)
        elif member["type"] == "way" and member.get("geometry"):
            self.writer.add_way(mutable.Way(id=number, version=0, nodes=self._line(member)))
        return member["type"][0], number, member.get("role", "")

    def _node(self, ref: int | str | None, point: Element | None) -> int:
        from osmium.osm import mutable

        position = _position(point)
        if position is None:
            return int(ref or 0)
        number = int(ref or self.unnumbered.setdefault(position, -1 - len(self.unnumbered)))
        self.writer.add_node(mutable.Node(id=number, version=0, location=position))
        self.placed.add(number)
        return number


def _position(point: Element | None) -> tuple[float, float] | None:
    return (float(point["lon"]), float(point["lat"])) if point and "lon" in point else None


def _in_strict_order(file: Any) -> bool:
    """Rising ids show cheaply that no object comes twice."""
    import osmium

    for entity in (osmium.osm.NODE, osmium.osm.WAY, osmium.osm.RELATION):
        last = -(2**63)
        for found in osmium.FileProcessor(file, entity):
            number = found.id
            if number <= last:
                return False
            last = number
    return True


def _keep_latest(file: Any, latest: Any, summary: Summary) -> None:
    """Of each object its highest version, and of that the fullest copy: `out skel` repeats it bare."""
    import osmium

    with osmium.SimpleWriter(latest) as writer:
        for entity in (osmium.osm.NODE, osmium.osm.WAY, osmium.osm.RELATION):
            facts = array("q")
            found: Any
            for found in osmium.FileProcessor(file, entity):
                points = len(found.nodes) if found.is_way() else 0
                facts.extend((found.id, found.version, len(found.tags), points))
            ids, versions, tag_counts, point_counts = np.array(facts).reshape(-1, 4).T
            order = np.lexsort((point_counts, tag_counts, versions, ids))
            repeated = np.diff(ids[order]) == 0
            kept = np.ones(len(ids), dtype=bool)
            kept[order[:-1][repeated]] = False
            older = repeated & (np.diff(versions[order]) > 0) & (versions[order][:-1] > 0)
            summary.count("{n} older version(s) of objects give way to the latest", int(older.sum()))
            for found, keep in zip(osmium.FileProcessor(file, entity), kept.tolist(), strict=True):
                if keep and not found.deleted:
                    writer.add(found)
