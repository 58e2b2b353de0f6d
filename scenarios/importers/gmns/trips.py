"""A trip table in any of its usual forms: a list of pairs, a square matrix, or Open Matrix (OMX)."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from parkpermit.errors import InputError, some_of
from parkpermit.scenarios.importers.gmns.tables import read_cells, whole_ids
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.columns import Column, Table, parse_table
from parkpermit.scenarios.reading.encodings import first_bytes, read_text
from parkpermit.scenarios.reading.files import find_files, find_table, header_key
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.reading.workbook import sheet_rows

_ENDS = {
    "origin": ("o_zone_id", "orig_taz", "from_zone_id", "o_node_id", "orig_node"),
    "destination": ("d_zone_id", "dest_taz", "to_zone_id", "d_node_id", "dest_node"),
}
_VOLUMES = ("volume", "total", "trips", "demand", "flow", "users")
_COLUMNS = (
    *(Column(end, "name", required=True, aliases=names) for end, names in _ENDS.items()),
    Column("volume", "amount", required=True, aliases=_VOLUMES[1:]),
)
_HDF5, _ZIP = b"\x89HDF", b"PK\x03\x04"
_ZONES = 10_000
_TOTALS = ("total", "sum", "all", "grand total")


def read_trips(folder: Path, given: str | Path | None, log: InputLog) -> tuple[Table, bool]:
    """The trips as origin, destination and volume, and whether their ends are nodes and not zones."""
    if given is None:
        given = find_table(folder, "demand") or next(iter(find_files(folder, ["demand.omx"])), None)
    cells = pd.DataFrame() if given is None else _cells(str(given), log)
    keys = [header_key(label) for label in cells.columns]
    if volume := next((name for name in _VOLUMES if name in keys), None):
        blank = (cells.iloc[:, keys.index(volume)] == "").to_numpy()
        if blank.all() and len(cells):
            raise InputError(f"{cells.attrs['file']}: every '{volume}' is blank; give the numbers of trips")
        log.note_count(blank, f"skipped {{n}} pair(s) of {cells.attrs['file']} whose volume is blank")
        cells = cells[~blank]
    # Beside o_zone_id, a column `origin` holds the zone's name.
    cells = cells.loc[:, [not set(_ENDS.get(key, ())).intersection(keys) for key in keys]]
    by_node = any("node" in key for key in keys) and not any("zone" in key or "taz" in key for key in keys)
    return parse_table(cells, _COLUMNS, "demand", log), by_node


def _cells(given: str, log: InputLog) -> pd.DataFrame:
    named = None if Path(given).exists() else re.fullmatch(r"(.*\.omx):(.+)", given, re.IGNORECASE)
    path = Path(named[1] if named else given)
    start = first_bytes(path)
    if start == _HDF5 or path.suffix.lower() == ".omx":
        return _open_matrix(path, named[2] if named else None, log)
    square = _square(path, start == _ZIP, log)
    return read_cells(path, _COLUMNS, log) if square is None else square


def _square(path: Path, workbook: bool, log: InputLog) -> pd.DataFrame | None:
    """The pairs of a matrix with the same zones across its top and down its side; None for other tables."""
    heard: list[str] = []
    separator, rows = ("", sheet_rows(path, any, heard)) if workbook else _text_rows(path, heard)
    _, top = next(rows, (0, []))
    across = whole_ids(pd.Series([cell.strip() for cell in top], dtype=object)).tolist()
    if {header_key(cell) for cell in top[1:]}.intersection(_ENDS, *_ENDS.values()) or len(top) < 2:
        return None
    sizes.refuse_above(len(top) - 2, _ZONES, "zones", path.name)
    pairs = []
    down: list[str] = []
    for line, row in rows:
        origin = whole_ids(pd.Series([row[0].strip()], dtype=object))[0]
        if origin.lower() in _TOTALS:
            continue
        if not down and len(row) == len(across) + 1:  # R leaves out the corner cell
            across.insert(0, "")
        if origin not in across[1:] or origin in down:
            return None
        if "".join(row[len(across) :]).strip():
            raise InputError(f"{path.name} line {line} has more cells than there are zones; remove the rest")
        down.append(origin)
        for zone, cell in zip(across[1:], row[1:], strict=False):
            if zone and zone.lower() not in _TOTALS and cell.strip() not in ("0", "0.0"):
                pairs.append((line, origin, zone, "" if cell.strip() in ("", "NA", "NaN", "-") else cell))
        sizes.refuse_above(len(pairs), sizes.ROWS["demand"], "pairs", path.name)
    zones = [zone for zone in across[1:] if zone and zone.lower() not in _TOTALS]
    if len(down) < 2:
        return None
    if sorted(down) != sorted(zones):
        raise InputError(
            f"{path.name} is a matrix of {len(down):,} rows and {len(zones):,} columns; "
            "give each zone one of each, or list the pairs as o_zone_id, d_zone_id and volume"
        )
    log.notices += [*heard, f"read {path.name} as a matrix of {len(down):,} zones, with origins as rows"]
    cells = pd.DataFrame(pairs, columns=["line", *_ENDS, "volume"], dtype=object).set_index("line")
    cells.attrs = {"file": path.name, "separator": separator}
    return cells


def _text_rows(path: Path, notices: list[str]) -> tuple[str, Iterator[tuple[int, list[str]]]]:
    text = read_text(path, notices, most_rows=sizes.ROWS["demand"]).rstrip()
    separator = max(",;\t|", key=text[: 2**20].lstrip("\n").partition("\n")[0].count)

    def rows() -> Iterator[tuple[int, list[str]]]:
        try:
            lines = (line[0] for line in re.finditer(r".*\n?", text))
            yield from (
                (n, row) for n, row in enumerate(csv.reader(lines, delimiter=separator), 1) if any(row)
            )
        except csv.Error:
            return

    return separator, rows()


def _open_matrix(path: Path, name: str | None, log: InputLog) -> pd.DataFrame:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path.name} is an Open Matrix (OMX) file; to read it, run `pip install h5py`, "
            "or save the matrix as CSV"
        ) from None
    try:
        with h5py.File(path, "r") as file:
            names = list(file["data"])
            if name not in names and (name or len(names) != 1):
                raise InputError(
                    f"{path.name} is an OMX file with the matrices {some_of(names, 20)}; "
                    f"choose one, as in --demand {path}:{(names or ['NAME'])[0]}"
                )
            matrix = file["data"][name := name or names[0]]
            count, columns = matrix.shape
            sizes.refuse_above(max(count, columns), _ZONES, "zones", path.name)
            lookups = {key: ids for key, ids in file.get("lookup", {}).items() if ids.shape == (count,)}
            labels = {key: ids[:].astype(str) for key, ids in lookups.items()}
            volumes = np.asarray(matrix, dtype=float).reshape(count, count)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError):
        raise InputError(
            f"{path.name} is damaged, or is no Open Matrix (OMX) file of square matrices; export it again"
        ) from None
    distinct = [key for key, ids in labels.items() if len(set(ids)) == count]
    lookup = min(distinct, key=lambda key: not re.search("zone|taz", key.lower()), default=None)
    zones = whole_ids(
        pd.Series(labels[lookup] if lookup else np.arange(1, count + 1).astype(str), dtype=object)
    )
    numbered = f"named by its lookup '{lookup}'" if lookup else "numbered from 1, as it has no lookup"
    log.notices.append(f"read the matrix '{name}' of {path.name}, with {count:,} zones {numbered}")
    log.note_count(np.isnan(volumes), f"skipped {{n}} pair(s) of {path.name} whose volume is blank")
    row, column = np.nonzero((volumes != 0) & ~np.isnan(volumes))
    ends = {"origin": zones.to_numpy()[row], "destination": zones.to_numpy()[column]}
    cells = pd.DataFrame(ends | {"volume": volumes[row, column]}, index=row + 1)
    cells.attrs = {"file": path.name, "separator": ""}
    return cells
