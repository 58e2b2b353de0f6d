"""Making and finding the components of a model. A family with one entry, whose key is (), has no index."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import pyomo.environ as pyo

from parkpermit.models.formulations.kinds import Key, Model


def set_of(keys: Iterable[Any], usual: int) -> Any:
    """Its dimension is that of its keys, which may differ in length; with no keys it is `usual`."""
    listed = list(keys)
    lengths = {len(key) if isinstance(key, tuple) else 1 for key in listed} or {usual}
    return pyo.Set(initialize=listed, dimen=lengths.pop() if len(lengths) == 1 else None)


def add_family(
    model: Model,
    name: str,
    kind: type,
    keys: Collection[Key],
    rule: Callable[[Key], Any] | None = None,
    **options: Any,
) -> Any:
    """Adds a component with an entry for each key, and returns it."""
    is_single = () in keys
    if rule is not None:
        options["rule"] = (lambda _: rule(())) if is_single else (lambda _, *key: rule(key))
    model.add_component(name, kind(**options) if is_single else kind(set_of(keys, 1), **options))
    return model.component(name)


def entry(model: Model, name: str, key: Key) -> Any:
    return model.component(name)[key or None]


def has(model: Model, name: str) -> bool:
    return bool(name) and model.component(name) is not None


def joined(kind: type, *families: Any) -> Any:
    """One name for the entries of several components, whose keys differ."""
    return pyo.Reference({key: part for family in families for key, part in family.items()}, ctype=kind)


def by_arc(model: Model, ending: str) -> dict[Key, Any]:
    """The entries of `mode_ENDING`, `lot_ENDING`, `route_ENDING` and so on."""
    families = [model.component(f"{choice}_{ending}") for choice in reversed(model.layout.choices)]
    return {arc: part for family in families for arc, part in family.items()}


def arc_flows(model: Model) -> dict[Key, Any]:
    """The variable of every arc, by the arc's key.

    Args:
        model: A model that began as `flow_model`.
    """
    return by_arc(model, "flow")


def weighted(flow: Mapping[Key, Any], coefficients: Mapping[Key, float]) -> Any:
    """A row of one of the matrices, times the flows."""
    return sum(amount * flow[arc] for arc, amount in coefficients.items())
