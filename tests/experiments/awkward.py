"""A scenario whose names mean something to a spreadsheet, a browser, LaTeX or Matplotlib."""

from functools import cache

from parkpermit.scenarios import Scenario
from tests.cases import case

GROUPS = {"carless": "$x$", "car_owner": "_a_b & 5%", "external": "<b>访客"}
NODES = {"staff": "=1+1", "kerb": r"$\bad{$", "deck": "[red]停车场", "office": "<script>x()</script>"}
TITLE = "</title><b>R&D</b> #1"


@cache
def awkward():
    corner = case("corner")
    settings = corner.settings.as_dict() | {"name": TITLE, "currency": "$"}
    settings["groups"] = {GROUPS[name]: group for name, group in settings["groups"].items()}
    links, demand, lots = (
        frame.replace(NODES | GROUPS) for frame in (corner.links, corner.demand, corner.lots)
    )
    return Scenario(settings, links, demand, lots)
