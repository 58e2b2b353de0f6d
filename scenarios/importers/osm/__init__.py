"""OpenStreetMap: `town` makes the roads, parking and paths from what `files` reads."""

from parkpermit.scenarios.importers.osm.town import (
    CREDIT,
    PARKING_FILE,
    Town,
    import_osm,
    refuse_town,
)

__all__ = ["CREDIT", "PARKING_FILE", "Town", "import_osm", "refuse_town"]
