"""Who may pass: the one rule for roads, the drives into lots, and walks."""

from enum import IntEnum

from parkpermit.scenarios.importers.osm.carriageways import DIRECTIONS, ROAD_CLASSES
from parkpermit.scenarios.importers.osm.tagging import Tags, first, number


class Access(IntEnum):
    CLOSED = 0
    SOME = 1  # such as staff or customers
    OPEN = 2


CAR_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific key decides
GUESTS = {"customers", "customer", "visitors", "guests", "patients"}
_VALUES = {
    Access.OPEN: {"", "yes", "permissive", "designated", "destination", "official", "public", "discouraged"}
    | {"unknown", "motorcar", "motor_vehicle", "vehicle"},
    Access.SOME: {"private", "permit", "residents", "employees", "staff", "students", "members", "restricted"}
    | GUESTS,
    Access.CLOSED: {
        "no",
        "delivery",
        "agricultural",
        "forestry",
        "military",
        "emergency",
        "psv",
        "bus",
        "taxi",
    }
    | {"disabled", "service", "use_sidepath", "foot", "bicycle", "motorcycle", "hgv", "goods", "police"},
}
_OUT_OF_USE = ("disused", "abandoned", "demolished", "razed", "removed", "proposed", "impassable")
_FOOTWAYS = {"footway", "pedestrian", "path", "steps", "cycleway", "track", "bridleway", "corridor"}
_FOOTWAYS |= {"platform", "elevator", "crossing"}
_DRIVES = {"parking_aisle", "driveway", "drive-through", "emergency_access"}
# Values of `barrier`. Any other stops cars, and lets walkers by.
FENCES = {
    "fence",
    "wall",
    "hedge",
    "retaining_wall",
    "city_wall",
    "ditch",
    "railing",
    "hedge_bank",
    "wire_fence",
}
_GATES = {"gate", "sliding_gate", "hampshire_gate", "bump_gate", "sally_port", "entrance", "door", "arch"}
_FOOT_GATES = {"wicket_gate", "kissing_gate", "stile", "turnstile", "full-height_turnstile", "yes"}
_CAR_GATES = {"lift_gate", "swing_gate", "sliding_beam", "toll_booth", "border_control", "cattle_grid", "no"}
_CAR_GATES |= {"height_restrictor", "kerb", "spikes", "coupure", "checkpoint"}
_CAR_METRES_HIGH = 1.6


def access(value: str) -> Access | None:
    """The most open of the listed values. None if none is known."""
    words = {word.strip() for word in value.split(";")}
    return next((level for level, known in _VALUES.items() if words & known), None)


def _on_road(value: str) -> Access:
    """Routers let traffic pass a value that they do not know."""
    level = access(value)
    return Access.OPEN if level is None else level


def car_access(tags: Tags, direction: str | None = None) -> str:
    suffixes = (f":{direction}", "") if direction else ("",)
    return first(tags, *(key + suffix for key in CAR_KEYS for suffix in suffixes))


def out_of_use(tags: Tags) -> bool:
    return any(tags.get(key) == "yes" for key in _OUT_OF_USE)


def is_carriageway(tags: Tags) -> bool:
    return tags.get("highway") in ROAD_CLASSES and tags.get("area") != "yes" and not out_of_use(tags)


def is_car_ferry(tags: Tags) -> bool:
    """One that names only walkers or cyclists takes no cars."""
    for_cars = bool(car_access(tags)) and any(key in tags for key in CAR_KEYS[:-1])
    return tags.get("route") == "ferry" and (for_cars or not ("foot" in tags or "bicycle" in tags))


def car_directions(tags: Tags) -> list[str]:
    """The directions in which anyone may drive along the way. Drives and aisles are not streets."""
    highway = tags.get("highway")
    street = is_carriageway(tags) and not (highway == "service" and tags.get("service") in _DRIVES)
    if not (street or is_car_ferry(tags)):
        return []
    implied = highway == "motorway" or tags.get("junction") in ("roundabout", "circular")
    oneway = first(tags, "oneway:motorcar", "oneway:motor_vehicle", "oneway:vehicle", "oneway")
    allowed: tuple[str, ...] = DIRECTIONS
    if oneway in ("yes", "true", "1") or (implied and not oneway):
        allowed = ("forward",)
    elif oneway in ("-1", "reverse"):
        allowed = ("backward",)
    elif oneway == "reversible":  # the map does not say which way it runs at the hour studied
        allowed = ()
    needed = Access.OPEN if street else Access.SOME  # whoever boards is a ferry's customer
    return [direction for direction in allowed if _on_road(car_access(tags, direction)) >= needed]


def cars_along(tags: Tags) -> bool:
    """Whether a car may take the way into a lot, if only a car that belongs there."""
    return is_carriageway(tags) and _on_road(car_access(tags)) != Access.CLOSED


def walkers_along(tags: Tags) -> bool:
    highway = tags.get("highway", "footway" if tags.get("man_made") == "pier" else None)
    if highway in (None, "construction", "proposed"):
        return False
    if "foot" in tags:
        return _lets_walkers(first(tags, "foot"))
    if highway in ("motorway", "motorway_link"):
        return False
    if highway in ROAD_CLASSES:  # those who park on private ground may walk out by its drive
        sidewalk = first(tags, "sidewalk", "sidewalk:both") in ("yes", "both", "left", "right")
        return sidewalk or (first(tags, "access") != "no" and tags.get("motorroad") != "yes")
    return highway in _FOOTWAYS and first(tags, "access") not in ("no", "private")


def _lets_walkers(value: str) -> bool:
    return value == "foot" or value in GUESTS or _on_road(value) == Access.OPEN


def cars_through(barrier: Tags) -> Access:
    """A gate is open unless it is locked or its access says otherwise. Anything else is closed unless so."""
    stated, locked = car_access(barrier), first(barrier, "locked") == "yes"
    is_gate = barrier["barrier"] in _GATES or barrier["barrier"] in _CAR_GATES
    too_low = 0 < (number(first(barrier, "maxheight")) or 0) < _CAR_METRES_HIGH
    if too_low or (barrier["barrier"] == "kerb" and barrier.get("kerb") == "raised"):
        return Access.CLOSED
    if not stated:
        return Access.OPEN if is_gate and not locked else Access.CLOSED
    if barrier["barrier"] in _FOOT_GATES - {"yes"} and not any(key in barrier for key in CAR_KEYS[:-1]):
        return Access.CLOSED  # its `access` speaks of those who fit through
    return min(_on_road(stated), Access.SOME) if locked else _on_road(stated)


def walkers_through(barrier: Tags, way: Tags) -> bool:
    kind, stated = barrier["barrier"], first(barrier, "access")
    if "foot" in barrier:
        return _lets_walkers(first(barrier, "foot"))
    if kind in FENCES:
        return bool(stated) and _lets_walkers(stated)
    if kind not in _GATES and kind not in _FOOT_GATES:  # a bollard's or a boom's access is meant for vehicles
        return True
    own_drive = way.get("highway") == "service" and access(stated) == Access.SOME
    return first(barrier, "locked") != "yes" and (own_drive or _lets_walkers(stated))


def obstacle(tags: Tags) -> str | None:
    """What nobody crosses off the paths: a `barrier`, or a `fence`, which may have unmapped openings."""
    if not at_ground(tags):
        return None
    motorway = tags.get("highway") in ("motorway", "motorway_link") and not walkers_along(tags)
    railway = tags.get("railway") in ("rail", "light_rail", "subway", "narrow_gauge")
    water = tags.get("waterway") in ("river", "canal", "riverbank", "dock")
    water |= tags.get("natural") in ("water", "coastline") or tags.get("landuse") in ("reservoir", "basin")
    if motorway or ((railway or water) and "highway" not in tags):
        return "barrier"
    minor = tags.get("waterway") in ("stream", "drain", "ditch") or tags.get("natural") == "cliff"
    shut_gate = tags.get("barrier") in _GATES and not walkers_through(tags, {})
    return "fence" if minor or shut_gate or tags.get("barrier") in FENCES else None


def at_ground(tags: Tags) -> bool:
    tunnel = tags.get("tunnel", "no") not in ("no", "building_passage")
    return not tunnel and tags.get("bridge", "no") == "no" and tags.get("location") != "underground"
