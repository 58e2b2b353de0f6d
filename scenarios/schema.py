"""The tables of a scenario and their columns."""

from parkpermit.scenarios.reading.columns import Column

SETTINGS_FILE = "scenario.toml"
LINK_MODES = ("road", "transit", "walk")
PUBLIC_KINDS = ("street", "garage", "overflow")
LOT_KINDS = ("booked", *PUBLIC_KINDS)
_DEFAULT = "leave it blank for the scenario's value"
_LOTS_OWN = "leave it blank for the lot's own"
_MONEY = ("price", "cost", "charge", "tariff")
_FLOWS = ("cap", "veh", "vph", "pcu")
_SPACES = ("capacity", "cap", "size", "places", "stalls", "spots", "bays", "slots")

TABLES = {
    "links": (
        Column("from", "name", required=True),
        Column("to", "name", required=True),
        Column("mode", "choice", required=True, choices=LINK_MODES, open=True),
        Column("minutes", "amount", required=True),
        Column("capacity", "positive", hint="leave it blank for an uncongested link", mistaken=_FLOWS),
        Column("fare", "money", blank=0, mistaken=(*_MONEY, "fee", "toll", "ticket")),
        Column("bpr_alpha", "amount", hint=_DEFAULT),
        Column("bpr_power", "amount", hint=_DEFAULT),
    ),
    "lots": (
        Column("lot", "name", required=True),
        Column("kind", "choice", required=True, choices=LOT_KINDS, open=True),
        Column("spaces", "count", hint="leave it blank for no limit", mistaken=_SPACES),
        Column("fee", "money", blank=0, mistaken=(*_MONEY, "fare", "rate")),
        Column("search_minutes", "amount", blank=0, mistaken=("search", "minutes", "time")),
    ),
    "demand": (
        Column("origin", "name", required=True),
        Column("destination", "name", required=True),
        Column("group", "name", required=True),
        Column("users", "amount", required=True),
        Column("permits", "count", mistaken=("holders", "allocation", "passes")),
        Column("mode_scale", "scale", hint=_DEFAULT),
        Column("route_scale", "scale", hint=_DEFAULT),
        Column("cruise_scale", "scale", hint=_DEFAULT),
    ),
    "nodes": (
        Column("node", "name", required=True),
        Column("x", "number"),
        Column("y", "number"),
        Column("through", "flag", blank=True),
        Column("cruising", "flag", blank=True),
    ),
}
# What format 2 adds. In format 1 a column of one of these names is the user's own, and is carried along.
ADDED_IN_FORMAT_2 = {
    "links": (Column("permit_rate", "amount", blank=0),),
    "lots": (
        Column("hourly_fee", "money", blank=0, mistaken=("hourly", "hour", "h", "hr", "tariff", "price")),
        Column("owner", "name", mistaken=("owned", "belongs", "landlord")),
        Column("permit_rate", "amount", hint="leave it blank for 1 at a booked lot and 0 at a public one"),
    ),
    "demand": (
        Column("period", "name", mistaken=("arrival", "arrive", "arrives", "start")),
        Column(
            "until",
            "name",
            mistaken=("departure", "depart", "leave", "leaves", "end", "till", "til", "stay", "last"),
        ),
        Column("outside_cost", "money", hint="leave it blank for the group's value"),
    ),
    "periods": (
        Column("period", "name", required=True),
        Column(
            "hours",
            "positive",
            blank=1,
            mistaken=("duration", "length", "minutes", "hrs", "hr", "hour", "h"),
            assumed="a period is taken to last 1 hour",
        ),
    ),
    "lot_periods": (
        Column("lot", "name", required=True),
        Column("period", "name", required=True),
        Column("spaces", "count", hint=_LOTS_OWN, mistaken=_SPACES),
        Column("hourly_fee", "money", hint=_LOTS_OWN, mistaken=(*_MONEY, "fee", "rate")),
    ),
}
ALL_TABLES = {
    name: (*TABLES.get(name, ()), *ADDED_IN_FORMAT_2.get(name, ())) for name in TABLES | ADDED_IN_FORMAT_2
}
TABLES_BY_FORMAT = {1: TABLES, 2: ALL_TABLES}
REQUIRED_TABLES = ("links", "demand")
# What other programs call the coordinates, in the tables that the importers and `attach` read.
X_NAMES = ("x_coord", "xcoord", "lon", "lng", "long", "longitude", "easting")
Y_NAMES = ("y_coord", "ycoord", "lat", "latitude", "northing")
