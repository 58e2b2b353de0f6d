"""The commands that make a scenario: `init`, `import tntp`, `import gmns`, `import osm` and `attach`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from parkpermit.experiments.cli.app import App
from parkpermit.experiments.cli.common import AsJson, Sets, settings_from
from parkpermit.experiments.reports.terminal import say_json, tell
from parkpermit.progress import stage, status_lines

if TYPE_CHECKING:
    from parkpermit.scenarios import Scenario

NewFolder = Annotated[Path, Option("--out", metavar="DIR", help="Write the scenario into this folder.")]
TollWeight = Annotated[
    float | None,
    Option(metavar="MINUTES", help="What one unit of toll is worth. Without it, tolls are not charged."),
]


def register(app: typer.Typer) -> None:
    importers = App(no_args_is_help=True, rich_markup_mode=None)
    importers.command("tntp")(tntp)
    importers.command("gmns")(gmns)
    importers.command("osm")(osm)
    app.command("init")(init)
    app.add_typer(
        importers, name="import", help="Make a scenario from an OpenStreetMap, TNTP or GMNS network."
    )
    app.command("attach")(attach)


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write.")],
    bundle: Annotated[
        str,
        Option(
            "--from",
            metavar="NAME",
            help="yu2025, day, campus, newport, newport-day; or tutorial, a town to import.",
        ),
    ] = "yu2025",
    sets: Sets = None,
) -> None:
    """Write a bundled scenario to edit."""
    from parkpermit.scenarios.folders import copy_bundled

    copy_bundled(bundle, folder, settings_from(sets))
    tell(f"Wrote {bundle} to {folder}")


def tntp(
    net: Annotated[Path, Argument(metavar="NET_FILE", help="The links: NAME_net.tntp.")],
    out: NewFolder,
    trips: Annotated[Path | None, Option(metavar="FILE", help="The trip table: NAME_trips.tntp.")] = None,
    nodes: Annotated[
        Path | None, Option(metavar="FILE", help="Coordinates: .tntp, .geojson or .csv.")
    ] = None,
    toll_weight: TollWeight = None,
    distance_weight: Annotated[
        float | None, Option(metavar="MINUTES", help="What one unit of length is worth; 0 by default.")
    ] = None,
    time_unit: Annotated[
        str | None, Option(metavar="UNIT", help="minute (the default), hour or second.")
    ] = None,
    sets: Sets = None,
    as_json: AsJson = False,
) -> None:
    """Import a network of the TNTP collection."""
    from parkpermit.scenarios import import_tntp

    def make() -> "Scenario":
        return import_tntp(
            net, trips, nodes, toll_weight=toll_weight, distance_weight=distance_weight, time_unit=time_unit
        ).with_settings(settings_from(sets))

    _save(make, out, as_json)


def gmns(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Holds node.csv and link.csv.")],
    out: NewFolder,
    demand: Annotated[
        Path | None, Option(metavar="FILE", help="Trips, if not the folder's demand.csv.")
    ] = None,
    length_unit: Annotated[str | None, Option(metavar="UNIT", help="metre, km, foot or mile.")] = None,
    speed_unit: Annotated[str | None, Option(metavar="UNIT", help="km/h, mph or m/s.")] = None,
    capacity_per: Annotated[
        str | None, Option(metavar="lane|link", help="What a capacity refers to.")
    ] = None,
    toll_weight: TollWeight = None,
    through_zones: Annotated[
        bool | None,
        Option("--through-zones/--no-through-zones", help="Whether routes may cross zones' nodes."),
    ] = None,
    sets: Sets = None,
    as_json: AsJson = False,
) -> None:
    """Import a GMNS network, such as osm2gmns writes."""
    from parkpermit.scenarios import import_gmns

    def make() -> "Scenario":
        return import_gmns(
            folder,
            demand,
            length_unit=length_unit,
            speed_unit=speed_unit,
            capacity_per=capacity_per,
            toll_weight=toll_weight,
            through_zones=through_zones,
        ).with_settings(settings_from(sets))

    _save(make, out, as_json)


def osm(
    file: Annotated[Path, Argument(metavar="FILE", help="An extract: .osm, .osm.pbf or Overpass's JSON.")],
    out: NewFolder,
    around: Annotated[
        str | None, Option(metavar="LON,LAT", help="Keep only the map within --radius of this point.")
    ] = None,
    radius: Annotated[float | None, Option(metavar="METRES", help="Goes with --around.")] = None,
    fee: Annotated[
        float | None, Option(metavar="AMOUNT", help="For lots that the map calls paid, with no amount.")
    ] = None,
    hours: Annotated[
        str, Option(metavar="TIMES", help="When the study is, for fees and access that vary.")
    ] = "Mo-Fr 08:00-18:00",
    sets: Sets = None,
    as_json: AsJson = False,
) -> None:
    """Import the roads, parking and paths of an OpenStreetMap extract.

    Beside the network it writes parking.csv, to check and give to attach --lots.
    """
    from dataclasses import replace

    from parkpermit.scenarios.importers.osm import import_osm, refuse_town

    refuse_town(out)
    with status_lines("Importing"):
        town = import_osm(file, around=around, radius=radius, fee=fee, hours=hours)
        network = town.network.with_settings(settings_from(sets))
        with stage("Saving"):
            replace(town, network=network).save(out)
    _tell_saved(network, out, as_json, parking=len(town.parking))


def attach(
    network: Annotated[str, Argument(metavar="NETWORK", help="A scenario whose nodes have coordinates.")],
    lots: Annotated[Path, Option(metavar="FILE", help="parking.csv, or lot, kind, x, y, spaces, fee.")],
    destinations: Annotated[Path, Option(metavar="FILE", help="destination, x, y.")],
    out: NewFolder,
    origins: Annotated[
        Path | None, Option(metavar="FILE", help="origin, x, y: places that are no nodes.")
    ] = None,
    demand: Annotated[
        Path | None, Option(metavar="FILE", help="Rows to add to the network's demand.")
    ] = None,
    links: Annotated[Path | None, Option(metavar="FILE", help="Links to add, such as transit.")] = None,
    settings: Annotated[
        Path | None, Option(metavar="FILE", help="TOML to lay over the network's settings.")
    ] = None,
    walk_limit: Annotated[
        float, Option(metavar="METRES", help="From a lot to a destination: by the paths, or else in a line.")
    ] = 500,
    cruising_radius: Annotated[
        float | None,
        Option(
            metavar="METRES",
            help="Drivers circle this far round each destination, instead of cruising directly.",
        ),
    ] = None,
    road_limit: Annotated[
        float, Option(metavar="METRES", help="From a lot or origin to its junction.")
    ] = 1000,
    coordinates: Annotated[
        str | None, Option(metavar="UNIT", help="Of x and y: degree, metre, foot, km or mile. Else inferred.")
    ] = None,
    paths: Annotated[
        Path | None, Option(metavar="FILE", help="Paths to walk on, if not the network's own paths.csv.")
    ] = None,
    periods: Annotated[Path | None, Option(metavar="FILE", help="period, hours: for a whole day.")] = None,
    lot_periods: Annotated[
        Path | None, Option(metavar="FILE", help="lot, period, spaces, hourly_fee.")
    ] = None,
    gtfs: Annotated[
        list[Path] | None, Option(metavar="FEED", help="A timetable, for transit. Repeat it for several.")
    ] = None,
    date: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The day of the timetable.")] = None,
    depart: Annotated[str | None, Option(metavar="HH:MM-HH:MM", help="When people leave home.")] = None,
    fare: Annotated[float | None, Option(metavar="AMOUNT", help="Of a journey by transit.")] = None,
    people: Annotated[
        Path | None, Option(metavar="FILE", help="lon, lat, group, destination: people or zones to group.")
    ] = None,
    most_origins: Annotated[int, Option(metavar="N", help="Into which --people are grouped.")] = 100,
    home_limit: Annotated[
        float, Option(metavar="METRES", help="From the map to the farthest of --people.")
    ] = 200_000,
    beyond_speed: Annotated[float, Option(metavar="KM/H", help="Of the drive to the map's edge.")] = 50,
    walking: Annotated[bool, Option("--walking", help="Add walking all the way.")] = False,
    cycling: Annotated[bool, Option("--cycling", help="Add cycling.")] = False,
    park_and_ride: Annotated[
        bool, Option("--park-and-ride", help="Add transit from the lots that are marked park_ride.")
    ] = False,
    running_cost: Annotated[float | None, Option(metavar="AMOUNT", help="Of a kilometre by car.")] = None,
    sets: Sets = None,
    as_json: AsJson = False,
) -> None:
    """Turn a road network into a parking study.

    Joins the lots and origins to the roads, and makes the walk links and the transit links.
    """
    from parkpermit import scenarios

    def make() -> "Scenario":
        return scenarios.attach(
            network,
            lots,
            destinations,
            origins=origins,
            demand=demand,
            links=links,
            settings=[settings or {}, settings_from(sets)],
            walk_limit=walk_limit,
            cruising_radius=cruising_radius,
            road_limit=road_limit,
            coordinates=coordinates,
            paths=paths,
            periods=periods,
            lot_periods=lot_periods,
            gtfs=gtfs or None,
            date=date,
            depart=depart,
            fare=fare,
            people=people,
            most_origins=most_origins,
            home_limit=home_limit,
            beyond_speed=beyond_speed,
            walking=walking,
            cycling=cycling,
            park_and_ride=park_and_ride,
            running_cost=running_cost,
        )

    _save(make, out, as_json)


def _save(make: Callable[[], "Scenario"], out: Path, as_json: bool) -> None:
    from parkpermit.scenarios.guards import refuse_overwrite

    refuse_overwrite(out)  # before the work, which can be long
    with status_lines("Working"):
        scenario = make()
        with stage("Saving"):
            scenario.save(out)
    _tell_saved(scenario, out, as_json)


def _tell_saved(scenario: "Scenario", out: Path, as_json: bool, **more: int) -> None:
    if as_json:
        counts = {name: len(getattr(scenario, name)) for name in ("links", "nodes", "lots", "demand")}
        say_json({"format": 1, "name": scenario.settings.name, **counts, **more, "notices": scenario.notices})
    tell(f"Saved in {out}")
