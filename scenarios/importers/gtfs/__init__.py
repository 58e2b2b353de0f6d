"""Transit times from GTFS timetables."""

from parkpermit.scenarios.importers.gtfs.door_to_door import departure_window, transit_minutes

__all__ = ["departure_window", "transit_minutes"]
