"""`import osm`: a town's roads, parking and paths, from an OpenStreetMap extract."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from parkpermit.errors import InputError, some_of
from parkpermit.progress import stage
from parkpermit.scenarios.guards import refuse_overwrite
from parkpermit.scenarios.importers.geometry import main_body
from parkpermit.scenarios.importers.osm.conditions import WORKING_HOURS, Hours
from parkpermit.scenarios.importers.osm.files import read_extract
from parkpermit.scenarios.importers.osm.lines import path_table
from parkpermit.scenarios.importers.osm.roads import road_tables
from parkpermit.scenarios.importers.osm.summary import Summary
from parkpermit.scenarios.importers.traffic import check_amounts, traffic_scenario
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.scenario import Scenario
from parkpermit.storage import staged_folder, write_table

PARKING_FILE = "parking.csv"
PATHS_FILE = "paths.csv"
CREDIT = "© OpenStreetMap contributors (ODbL)"


@dataclass(frozen=True, eq=False)
class Town:
    """What `import_osm` finds on a map. `attach` takes it in place of a network.

    Attributes:
        network: The roads, as a scenario with no demand.
        parking: The car parks and kerbs, in the form that `attach` takes as its lots.
        paths: The lines along which `attach` measures walks and entrances, and those that they may not cross.
    """

    network: Scenario
    parking: pd.DataFrame
    paths: pd.DataFrame

    def save(self, folder: str | Path) -> None:
        """Write the network with `parking.csv` and `paths.csv`, whole or not at all.

        Args:
            folder: Where to write. It may not hold any of these files already.
        """
        with staged_folder(folder, guard=refuse_town) as staging:
            self.network.save(staging)
            write_table(self.parking, staging / PARKING_FILE)
            write_table(self.paths, staging / PATHS_FILE)


def refuse_town(out: Path) -> None:
    """An inventory that someone has edited must not be lost."""
    refuse_overwrite(out)
    if taken := [name for name in (PARKING_FILE, PATHS_FILE) if (out / name).exists()]:
        raise InputError(f"{out} already holds {some_of(taken)}; give a new folder")


def import_osm(
    file: str | Path,
    *,
    around: tuple[float, float] | str | None = None,
    radius: float | None = None,
    fee: float | None = None,
    hours: str = WORKING_HOURS,
) -> Town:
    """Read the roads, parking and paths of an OpenStreetMap extract.

    Args:
        file: An `.osm` or `.osm.pbf` file, or Overpass's JSON. Its ways may lack nodes, as at a clipped edge.
        around: The longitude and latitude of the study area's centre, to keep only a part of the map.
        radius: How many metres round that centre to keep.
        fee: The fee of public lots that the map calls paid without saying how much. By default they are free.
        hours: The days and times studied. A tag that varies takes the value that holds longest in them.

    Returns:
        The town, to save or to give to `attach`.

    Raises:
        InputError: If the file is damaged, incomplete or too large, or holds no road.
    """
    from parkpermit.scenarios.importers.osm.parking import parking_table  # loads Shapely

    path, log, summary = Path(file), InputLog(), Summary()
    around, studied = _centre(around), Hours.of(hours)
    if (around is None) != (radius is None):
        log.errors.append("--around and --radius go together; give both, or neither for the whole map")
    check_amounts({"radius": radius or 0}, "metres", log)
    check_amounts({"fee": fee or 0}, "an amount", log)
    log.raise_errors()
    with stage("Reading the map"):
        extract = read_extract(path, around, radius, studied, summary)
    with stage("Finding the junctions"):
        links, nodes = road_tables(extract, summary)
    if links.empty and extract.unplaced and not extract.ways:
        raise InputError(
            f"{path.name} has roads, but not the nodes that say where they lie; "
            "if it is from Overpass, end the query with `out geom;`"
        )
    if links.empty and around is not None:
        raise InputError(
            f"{path.name} has no road within {radius:,.0f} m of longitude {around[0]:g}, latitude "
            f"{around[1]:g}; check that --around is LON,LAT in that order and on this map, or raise --radius"
        )
    if links.empty:
        raise InputError(
            f"{path.name} has no road that cars may use; check that it is whole, with its ways and nodes"
        )
    sizes.refuse_above(len(links), sizes.ROWS["links"], "road links", path.name)
    names = pd.Index(nodes["node"])
    joined = main_body(names.get_indexer(links["from"]), names.get_indexer(links["to"]), len(names))
    summary.count(
        "{n} junction(s) lie on fragments or one-way ends that cars cannot both reach and leave; "
        "`attach` joins nothing to them",
        int((~joined).sum()),
    )
    if around is None:
        summary.count("{n} way(s) have none of their nodes in the file, and are left out", extract.unplaced)
    with stage("Finding the parking and the paths"):
        centre = nodes[["lon", "lat"]].to_numpy()[len(nodes) // 2]
        parking = parking_table(extract, centre, fee, studied, summary)
        paths = path_table(extract, summary)
    log.notices.append(summary.notice(parking))
    trips = pd.DataFrame({"origin": [], "destination": [], "users": []})
    network = traffic_scenario(path.name.split(".")[0] or "town", links, nodes, trips, log)
    return Town(network.with_settings({"credit": CREDIT}), parking, paths)


def _centre(around: tuple[float, float] | str | None) -> tuple[float, float] | None:
    if around is None:
        return None
    with suppress(TypeError, ValueError):
        lon, lat = map(float, around.split(",") if isinstance(around, str) else around)
        if abs(lon) <= 180 and abs(lat) <= 90:
            return lon, lat
    raise InputError(
        f"--around is {quoted(around)}; give a longitude and a latitude in degrees, as in -2.99,51.58"
    )
