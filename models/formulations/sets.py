"""The sets of a model, in the user's own names. [t] stands for a period, where the day has several."""

from parkpermit.models.formulations.components import set_of
from parkpermit.models.formulations.families import ROADS
from parkpermit.models.formulations.kinds import Model
from parkpermit.models.formulations.layout import POINT_SETS


def add_sets(model: Model) -> None:
    """The input's own sets, and then where people choose and what they choose from:

    classes       (row, holder or non_holder)   mode_choices    (row, class, mode)
    mode_nests    (row and class, nest)         nest_choices    (row, class, nest)
    windows       (row and class, mode or nest) period_choices  (row, class, mode or nest, period)
    nests         (row, mode)                   lot_choices     (row, mode, lot)
    route_nodes   (commodity, node)             route_choices   (commodity, from, to)
    points        all of those                  arcs            all of those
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

    for choice in layout.choices:
        model.add_component(POINT_SETS[choice], set_of(layout.points_of(choice), 2))
        model.add_component(f"{choice}_choices", set_of(layout.arcs_of(choice), 3))
    model.points = set_of(layout.points, 2)
    model.arcs = set_of(layout.arcs, 3)

    model.congested_roads = set_of(layout.delays_of(ROADS), 2 + t)  # (from, to, [t])
    model.searched_lots = set_of(layout.delays_of(layout.searches), 1 + t)  # (lot, [t])
    model.delays = set_of(layout.delays, 3 + t)  # those and the rules', behind "road", "search" or "rule"
    model.limited_lots = set_of(layout.spaces.limits, 1 + t)  # (lot, [t])
    for rule, family in layout.rule_limits.items():
        if rule in layout.problem.policy.built_in and () not in family.limits:
            model.markets = set_of(family.limits, 1)  # (t)
