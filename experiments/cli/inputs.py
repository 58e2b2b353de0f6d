"""The commands that make a scenario: `init`, `import tntp`, `import gmns` and `attach`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from parkpermit.experiments.cli.common import AsJson, Sets, assignments
from parkpermit.experiments.cli.terminal import say_json, tell

if TYPE_CHECKING:
    from parkpermit.scenarios import Scenario

NewFolder = Annotated[Path, Option("--out", metavar="DIR", help="Write the scenario into this folder.")]
TollWeight = Annotated[
    float | None,
    Option(metavar="MINUTES", help="What one unit of toll is worth. Without it, tolls are not charged."),
]


def register(app: typer.Typer) -> None:
    importers = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    importers.command("tntp")(tntp)
    importers.command("gmns")(gmns)
    app.command("init")(init)
    app.add_typer(importers, name="import", help="Make a scenario from a TNTP or GMNS network.")
    app.command("attach")(attach)


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write.")],
    bundle: Annotated[
        str,
        Option("--from", metavar="NAME", help="A bundled scenario, or tutorial for the tutorial's files."),
    ] = "yu2025",
) -> None:
    """Write a bundled scenario to edit."""
    from parkpermit.scenarios.folders import copy_bundled

    copy_bundled(bundle, folder)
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
        ).with_settings(assignments(sets))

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
        ).with_settings(assignments(sets))

    _save(make, out, as_json)


def attach(
    network: Annotated[str, Argument(metavar="NETWORK", help="A scenario whose nodes have coordinates.")],
    lots: Annotated[Path, Option(metavar="FILE", help="lot, kind, x, y, and spaces, fee, search_minutes.")],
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
        float, Option(metavar="METRES", help="From a lot to a destination, in a line.")
    ] = 500,
    cruising_radius: Annotated[
        float | None, Option(metavar="METRES", help="Round each destination; the walking limit by default.")
    ] = None,
    road_limit: Annotated[
        float, Option(metavar="METRES", help="From a lot or origin to its junction.")
    ] = 1000,
    coordinates: Annotated[
        str | None, Option(metavar="UNIT", help="Of x and y: degree, metre, foot, km or mile. Else inferred.")
    ] = None,
    sets: Sets = None,
    as_json: AsJson = False,
) -> None:
    """Turn a road network into a parking study.

    Joins the lots to the roads, makes the walk links, and marks the cruising zone.
    """
    from parkpermit import scenarios
    from parkpermit.notices import announce
    from parkpermit.scenarios.reading.settings_file import read_toml
    from parkpermit.scenarios.settings import dotted_keys

    def make() -> "Scenario":
        notices: list[str] = []
        changes = dotted_keys(read_toml(settings, notices).data) if settings else {}
        announce(notices)
        return scenarios.attach(
            scenarios.load(network),
            lots,
            destinations,
            origins=origins,
            demand=demand,
            links=links,
            settings=changes | assignments(sets),
            walk_limit=walk_limit,
            cruising_radius=cruising_radius,
            road_limit=road_limit,
            coordinates=coordinates,
        )

    _save(make, out, as_json)


def _save(make: Callable[[], "Scenario"], out: Path, as_json: bool) -> None:
    from parkpermit.scenarios.guards import refuse_overwrite

    refuse_overwrite(out)  # before the work, which can be long
    scenario = make()
    scenario.save(out)
    if as_json:
        counts = {name: len(getattr(scenario, name)) for name in ("links", "nodes", "lots", "demand")}
        say_json({"format": 1, "name": scenario.settings.name, **counts, "notices": scenario.notices})
    tell(f"Saved in {out}")
