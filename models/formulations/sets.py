"""The sets of a model, in the user's own names. [t] stands for a period, where the day has several."""

from collections.abc import Callable, Iterable
from typing import Any

import pyomo.environ as pyo

from parkpermit.models.formulations.kinds import Model


def add_sets(model: Model) -> None:
    """The input's own sets, and then where people choose and what they choose from:

    classes       (row, holder or non_holder)   mode_choices    (row, class, mode)
    nests         (row, mode)                   lot_choices     (row, mode, lot)
    route_nodes   (commodity, node)             route_choices   (commodity, from, to)
    points        all three                     arcs            all three
    """
    layout, names = model.layout, model.layout.names
    t = len(names.periods[0])
    model.groups = set_of(dict.fromkeys(names.groups), 1)
    model.demand_rows = set_of(names.rows, 1)
    model.links = set_of(names.links, 2)
    model.lots = set_of(names.lots, 1)
    if t:
        model.periods = set_of(names.periods, 1)
        model.link_periods = set_of(layout.links, 3)
        model.lot_periods = set_of(layout.lots, 2)

    model.classes = set_of(layout.points_of("mode"), 2)
    model.nests = set_of(layout.points_of("lot"), 2)
    model.route_nodes = set_of(layout.points_of("route"), 2)
    model.points = set_of(layout.points, 2)
    model.mode_choices = set_of(layout.arcs_of("mode"), 3)
    model.lot_choices = set_of(layout.arcs_of("lot"), 3)
    model.route_choices = set_of(layout.arcs_of("route"), 3)
    model.arcs = set_of(layout.arcs, 3)

    model.congested_roads = set_of(layout.delays_of("road"), 2 + t)  # (from, to, [t])
    model.searched_lots = set_of(layout.delays_of("search"), 1 + t)  # (lot, [t])
    model.delays = set_of(layout.delays, 3 + t)  # both, behind the word "road" or "search"
    model.limited_lots = set_of(layout.lot_limits, 1 + t)  # (lot, [t])
    if layout.markets and None not in layout.markets:
        model.markets = set_of(layout.markets, 1)  # (t)


def set_of(keys: Iterable[Any], usual: int) -> Any:
    """Its dimension is that of its keys. They differ in length only where some had to be numbered."""
    listed = list(keys)
    lengths = {len(key) if isinstance(key, tuple) else 1 for key in listed} or {usual}
    return pyo.Set(initialize=listed, dimen=lengths.pop() if len(lengths) == 1 else None)


def per_market(
    model: Model, component: type, rule: Callable[[Any], Any] | None = None, **options: Any
) -> Any:
    """A component with an entry for each market: by period, or with no index where there is one market."""
    is_one = None in model.layout.markets
    if rule is not None and is_one:
        options["rule"] = lambda _: rule(None)
    elif rule is not None:
        options["rule"] = lambda _, period: rule(period)
    return component(**options) if is_one else component(model.markets, **options)


def joined(kind: type, *families: Any) -> Any:
    """One name for the entries of several components, whose keys differ."""
    return pyo.Reference({key: part for family in families for key, part in family.items()}, ctype=kind)
