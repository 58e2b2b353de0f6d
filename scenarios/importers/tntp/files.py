"""The three kinds of file in the TNTP collection: links, trips and node coordinates."""

import json
import re
from collections import Counter
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from parkpermit.errors import InputError
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.columns import Column, Table, parse_table, read_columns
from parkpermit.scenarios.reading.encodings import read_text
from parkpermit.scenarios.reading.files import SUFFIXES
from parkpermit.scenarios.reading.log import SHOWN_OF_A_KIND, InputLog, quoted
from parkpermit.scenarios.schema import X_NAMES, Y_NAMES
from parkpermit.scenarios.validation import check_unique

_STANDARD_ORDER = ("from", "to", "capacity", "length", "time", "b", "power", "speed", "toll", "type")
_HEADINGS = {
    "from": "init|tail|from",
    "to": "term|head|to$|tonode",
    "capacity": "(total)?cap",
    "length": "length|dist",
    "time": "freeflowtime|fftt|ftime|time",
    "b": "b$|alpha",
    "power": "power|beta",
    "toll": "toll",
    "lanes": "lanes",
}
_LINKS = (
    Column("from", "serial", required=True),
    Column("to", "serial", required=True),
    Column("capacity", "amount", required=True),
    Column("length", "amount", blank=0),
    Column("time", "amount", required=True),
    Column("b", "amount"),
    Column("power", "amount"),
    Column("toll", "amount", blank=0),
    Column("lanes", "amount"),
    Column("endless", "flag", blank=False),
)
_NODES = (
    Column("node", "serial", required=True, aliases=("node_id", "nodeid", "id")),
    Column("x", "number", required=True, aliases=X_NAMES),
    Column("y", "number", required=True, aliases=Y_NAMES),
)
_TAG = re.compile(r"^[ \t]*<([^<>\n]*)>(.*)", re.MULTILINE)
_COMMENT = re.compile(r"~.*")
_ORIGIN = re.compile(r"origin[ \t]*([0-9]{1,15})\b", re.IGNORECASE)
_TRIPS = r"(?:[0-9]+\.?[0-9]*+|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_ENTRIES = re.compile(rf"[\s;]*+(?:[0-9]{{1,15}}\s*+:\s*+{_TRIPS}(?:[\s;]++|$))*+", re.ASCII)
_STRAY_ENTRY = re.compile(r"^[ \t]*[0-9]+[ \t]*:[ \t]*[0-9.]+[ \t]*;", re.MULTILINE)


@dataclass(frozen=True)
class TntpFile:
    name: str
    tags: dict[str, str]
    body: str  # without the tags, but with their line ends

    @classmethod
    def read(cls, path: Path, log: InputLog) -> "TntpFile":
        text = read_text(path, log.notices).replace("\xa0", " ")
        tags = {" ".join(tag.upper().split()): value.strip() for tag, value in _TAG.findall(text)}
        return cls(
            path.name,
            tags,
            _TAG.sub(lambda tag: "" if "ORIGINAL" in tag[1].upper() else _comment(tag[2]), text),
        )

    def number(self, tag: str) -> float | None:
        if tag not in self.tags:
            return None
        written = self.tags[tag].partition("~")[0].strip(" \t;")
        if (
            not re.fullmatch(r"[0-9]+\.?[0-9]*([eE][+-]?[0-9]{1,3})?", written)
            or float(written) > sizes.LARGEST_NUMBER
        ):
            raise InputError(f"{self.name}: <{tag}> is {quoted(written)}; give a number, or remove the line")
        return float(written)

    def compare(self, tag: str, found: float, log: InputLog, tolerance: float = 0) -> None:
        stated = self.number(tag)
        if stated is not None and abs(stated - found) > tolerance * stated:
            log.notices.append(
                f"{self.name} states <{tag}> {stated:,.10g}, but its rows hold {found:,.10g}; "
                "the rows were used, so check that the file is whole"
            )


def _comment(text: str) -> str:
    return "".join(text.partition("~")[1:])


def _rows(file: TntpFile, most: int) -> tuple[list[str], dict[int, list[str]]]:
    """The lines above the first row of numbers, and each row's fields by line number."""
    sizes.refuse_above(file.body.count("\n") // 2, most, "rows", file.name)
    above: list[str] = []
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(file.body.split("\n"), start=1):
        data = line.partition("~")[0].strip().rstrip("; \t")
        if data and (rows or data[0].isdigit()):
            fields = data.split()
            # Two tabs in a row may be an empty field, or mere padding.
            tabbed = data.split("\t") if "\t\t" in data else fields
            width = len(next(iter(rows.values()))) if rows else len(fields)
            rows[number] = tabbed if len(fields) < width == len(tabbed) else fields
        elif not rows and line.strip():
            above.append(line)
    return above, rows


def _as_table(file: TntpFile, rows: dict[int, list[str]], names: dict[str, int]) -> pd.DataFrame:
    cells = {name: [row[at] if at < len(row) else "" for row in rows.values()] for name, at in names.items()}
    frame = pd.DataFrame(cells, index=list(rows), dtype=object)
    frame.attrs = {"file": file.name, "separator": "\t"}
    return frame


def read_links(file: TntpFile, log: InputLog) -> Table:
    above, rows = _rows(file, sizes.ROWS["links"])
    if not rows or _ORIGIN.match(above[-1].strip() if above else "") or max(map(len, rows.values())) < 5:
        raise InputError(f"{file.name} holds no rows of links; give the network file, NAME_net.tntp")
    usual = Counter(map(len, rows.values())).most_common(1)[0][0]
    for number in [number for number, row in rows.items() if len(row) != usual][:SHOWN_OF_A_KIND]:
        log.errors.append(
            f"{file.name} line {number}: it has {len(rows[number])} fields where most have {usual}; "
            "write one whole link on each line"
        )
    frame = _as_table(file, rows, _link_fields(above, usual))
    endless = frame["time"].str.lower().isin(["inf", "infinity"])
    endless |= frame["time"].isin(["", "nan"]) & frame["length"].isin(["0", "0.0"])  # 0 length over 0 speed
    frame.loc[endless, "time"] = "0"
    frame["endless"] = endless
    return parse_table(frame, _LINKS, "links", log)


def _link_fields(above: list[str], width: int) -> dict[str, int]:
    """Where each field stands: by a heading that fits the rows, or else in the standard order."""
    for line, gap in product(reversed(above), (r"\t", r"\s{2,}", r"\s")):
        titles = re.split(gap, line.rpartition("~")[2].strip("; \t").lower())
        words = [re.sub(r"\(.*|[^a-z]", "", title) for title in titles if title.strip()]
        found = {
            name: at
            for name, start in _HEADINGS.items()
            for at, word in enumerate(words)
            if re.match(start, word)
        }
        if len(words) == width and found.keys() >= set(_STANDARD_ORDER[:7]):
            return found
    return {name: at for at, name in enumerate(_STANDARD_ORDER) if name in _HEADINGS}


def read_trips(file: TntpFile) -> pd.DataFrame:
    """Origin, destination and users of every entry that is not 0."""
    body = _COMMENT.sub("", file.body)
    sizes.refuse_above(body.count(":") // 10, sizes.ROWS["demand"], "tens of entries", file.name)
    heads = list(_ORIGIN.finditer(body))
    if not heads:
        raise InputError(f"{file.name} has no line 'Origin N'; give the trip table, NAME_trips.tntp")
    blocks, kept = [], 0
    stray = _STRAY_ENTRY.search(body, 0, heads[0].start())
    faults = [stray.start()] if stray else []
    for head, end in zip(heads, [head.start() for head in heads[1:]] + [len(body)], strict=True):
        valid = _ENTRIES.match(body, head.end(), end)
        assert valid  # the pattern matches the empty text
        if valid.end() < end:
            faults.append(valid.end())
            continue
        entries = np.array(valid[0].replace(":", " ").replace(";", " ").split(), dtype=float).reshape(-1, 2)
        if (entries[:, 1] > sizes.LARGEST_NUMBER).any():
            faults.append(head.start())
        entries = entries[entries[:, 1] > 0]
        blocks.append(np.column_stack([np.full(len(entries), int(head[1])), entries]))
        sizes.refuse_above(kept := kept + len(entries), sizes.ROWS["demand"], "rows", file.name)
    if faults:
        raise InputError(_bad_entry(file.name, body, at) for at in faults[:SHOWN_OF_A_KIND])
    origin, destination, users = np.concatenate(blocks).T
    return pd.DataFrame(
        {"origin": node_names(origin), "destination": node_names(destination), "users": users}
    )


def _bad_entry(name: str, body: str, at: int) -> str:
    line, entry = body.count("\n", 0, at) + 1, re.split("[;\n]", body[at : at + 60])[0]
    return (
        f"{name} line {line}: {quoted(entry)} cannot be read; "
        "below 'Origin N' write entries such as '2 : 10.5;', with 0 or more trips"
    )


def node_names(numbers: np.ndarray | pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(np.asarray(numbers))
    return np.array([str(int(number)) for number in distinct], dtype=object)[codes]


def read_nodes(path: Path, log: InputLog) -> pd.DataFrame:
    """Coordinates from a TNTP node file, a table, or the GeoJSON points that some networks come with."""
    if path.suffix.lower() in SUFFIXES:
        frame = read_columns(path, _NODES, log)
    elif (file := TntpFile.read(path, log)).body.lstrip().startswith("{"):
        frame = _points(file)
    else:
        above, rows = _rows(file, sizes.ROWS["nodes"])
        titles = above[-1].lower().strip("~; \t").split() if above else []
        names = {
            c.name: at for c in _NODES for at, title in enumerate(titles) if title in (c.name, *c.aliases)
        }
        frame = _as_table(file, rows, names if len(names) == 3 else {"node": 0, "x": 1, "y": 2})
        if not rows or (len(names) < 3 and max(map(len, rows.values())) > 4):
            raise InputError(
                f"{path.name} holds no rows of node, x and y; give the node file, NAME_node.tntp"
            )
    table = parse_table(frame, _NODES, "nodes", log)
    log.raise_errors()
    named = table.frame[["x", "y"]].assign(node=node_names(table.frame["node"]))
    check_unique(Table(named, table.source), "node", log)
    return named.drop_duplicates("node")


def _points(file: TntpFile) -> pd.DataFrame:
    try:
        rows = []
        for feature in json.loads(file.body)["features"]:
            labels = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
            node = next(
                (labels[key] for key in ("node", *_NODES[0].aliases) if key in labels), feature.get("id")
            )
            x, y = feature["geometry"]["coordinates"][:2]
            rows.append((node, float(x), float(y)))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{file.name} is not GeoJSON of points with an id; give the file of nodes") from None
    frame = pd.DataFrame(rows, columns=["node", "x", "y"], index=range(1, len(rows) + 1))
    frame.attrs = {"file": file.name, "separator": ""}
    return frame
