"""Tells what a file is by its content, so that a map with the wrong ending reads and the rest is named."""

import bz2
import gzip
import re
from io import BufferedIOBase
from pathlib import Path

from parkpermit.errors import InputError
from parkpermit.scenarios.reading import sizes

MOST_PACKED_BYTES = 512 * 2**20
MOST_XML_BYTES = 8 * 2**30
MOST_JSON_BYTES = 512 * 2**20
_PACKINGS = {b"\x1f\x8b": ".gz", b"BZh": ".bz2"}
_GET_A_MAP = "give OpenStreetMap's own data, as .osm.pbf, .osm or Overpass's JSON"
_NO_MAPS = {
    rb"<osmChange\b|<action\s+type=": "a list of changes to a map; apply it to an extract, and give that",
    rb"(?i)\A\s*(<\?xml[^>]*>\s*)?<(!doctype\s+)?html": "a web page, such as a server's message of an error; "
    "download the map again",
    rb'"type"\s*:\s*"Feature(Collection)?"': f"GeoJSON, which does not say where roads meet; {_GET_A_MAP}",
    rb"\APK\x03\x04|\A7z\xbc\xaf|\A\xfd7zXZ": "an archive; unpack it, and give the map in it",
    rb"\ASQLite format|\A\x00\x00\x27\x0a": f"a GeoPackage or a shapefile; {_GET_A_MAP}",
    rb"<(gpx|kml)\b": f"a GPX or KML file; {_GET_A_MAP}",
    rb"\A@(id|type|lat|lon)\b": "a table from Overpass; ask it for [out:xml] or [out:json]",
    rb"\AYou requested too many nodes": "the server's refusal of too large an area; get an extract instead",
}


def format_of(path: Path) -> str:
    """`pbf`, `o5m`, `osm` or `json`, and then `.gz` or `.bz2` if it is packed."""
    if not path.is_file():
        raise InputError(f"{path} is not a file; give the path of an .osm or .osm.pbf extract")
    try:
        with path.open("rb") as file:
            signature = file.read(3)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check its permissions") from None
    if not signature:
        raise InputError(f"{path.name} is empty; download it again")
    packing = next((ending for start, ending in _PACKINGS.items() if signature.startswith(start)), "")
    with unpacked(path, packing) as stream:
        start = stream.read(4096).removeprefix(b"\xef\xbb\xbf")
    kind = _kind(start, path.name) + packing
    limit = {"osm": MOST_XML_BYTES, "json": MOST_JSON_BYTES}.get(kind, MOST_PACKED_BYTES)
    sizes.refuse_above(-(-path.stat().st_size // 2**20), limit // 2**20, "MB", path.name)
    if kind.startswith("pbf."):
        raise InputError(f"{path.name} is a .pbf file that was packed once more; unpack it first")
    return kind


def unpacked(path: Path, kind: str) -> BufferedIOBase:
    if kind.endswith(".gz"):
        return gzip.open(path)
    return bz2.open(path) if kind.endswith(".bz2") else path.open("rb")


def _kind(start: bytes, name: str) -> str:
    if b"OSMHeader" in start[:64]:
        return "pbf"
    if start.startswith(b"\xff\xe0\x04o5m"):
        return "o5m"
    for pattern, what in _NO_MAPS.items():
        if re.search(pattern, start):
            raise InputError(f"{name} is {what}")
    return "json" if start.lstrip().startswith(b"{") else "osm"
