"""From an OpenStreetMap file to a `town`.

`formats`, `tidying` and `files` read it. `tagging`, `conditions`, `passage`, `carriageways` and `terms`
say what tags mean. `roads` and `lines` make the links and paths, and `drawings`, `sizing`, `kerbs` and
`parking` the lots. All tell the `summary` what they guess.
"""

from parkpermit.scenarios.importers.osm.town import (
    CREDIT,
    PARKING_FILE,
    Town,
    import_osm,
    refuse_town,
)

__all__ = ["CREDIT", "PARKING_FILE", "Town", "import_osm", "refuse_town"]
