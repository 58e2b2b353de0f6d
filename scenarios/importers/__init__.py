"""From other programs' files to a scenario.

`tntp`, `gmns` and `osm` each make a network. `attaching` joins lots and places to one, and takes its transit
times from `gtfs`.
"""
