"""Bringing a model into line with the `Param`s that its user has changed.

Much follows from them that is no `Param`: the allocation from the permits, a search curve from the spaces,
and from a value of time who shares a route and which links are efficient. So a model is made anew from the
changed scenario, and the user's takes over its equations. A component whose keys have not changed stays the
same object, and what the user added, altered, fixed or deactivated stays as they left it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.visitor import replace_expressions
from pyomo.mpec import Complementarity

from parkpermit.errors import InputError, some_of
from parkpermit.models.formulations.kinds import Model
from parkpermit.models.formulations.original import Original, name_of, original_of
from parkpermit.models.formulations.pyomo_private import sides_of


def restate(model: Model, fresh: Model) -> None:
    """Makes `model` state what `fresh` does, which is used up. If it raises, nothing has been changed."""
    before, made = original_of(model), original_of(fresh)
    altered = set(before.changes(model).altered)
    altered -= {name for name in altered if _is_param(model, name)}
    ours = {part.local_name: part for part in model.component_objects(descend_into=False)}
    theirs = {part.local_name: part for part in fresh.component_objects(descend_into=False)}
    kept = {name for name in ours.keys() & theirs.keys() if _alike(ours[name], theirs[name])}
    dropped = {name for name in before.components - kept if name in ours}
    _require_no_loss(model, dropped, altered)
    if taken := (ours.keys() & theirs.keys()) - before.components:
        raise InputError(f"With the changed Params the model needs the name {some_of(taken)}. Rename yours.")

    twin = {
        id(part): ours[name][key]
        for name in kept
        if theirs[name].ctype in (pyo.Var, pyo.Param, pyo.Expression)
        for key, part in theirs[name].items()
    }
    for name in dropped:
        model.del_component(name)
    for name, component in theirs.items():
        if name in before.components and name not in ours:  # the user removed it
            continue
        if name not in kept:
            fresh.del_component(name)
            model.add_component(name, component)
        if component.ctype not in (pyo.Set, pyo.Suffix) and not component.is_reference():
            for key, part in component.items():
                is_users = (
                    name in kept and component.ctype is pyo.Var and name_of(name, key) not in made.parts
                )
                if not is_users and name_of(name, key) not in altered:
                    _copy(part, model.component(name)[key], twin)
    for name, view in theirs.items():
        if view.is_reference() and model.component(name) is view:
            parts = {key: _counterpart(model, part) for key, part in view.items()}
            model.del_component(name)
            model.add_component(name, pyo.Reference(parts, ctype=view.ctype))
    if model.component("dual") is not None:
        model.dual.clear()
    model.layout = fresh.layout
    now = Original.of(model, before.formulation)
    parts = {
        name: digest if name in altered else now.parts.get(name, digest)
        for name, digest in made.parts.items()
    }
    model.original = replace(made, parts=parts, start=now.start)


def _is_param(model: Model, name: str) -> bool:
    return getattr(model.component(name.partition("[")[0]), "ctype", None) is pyo.Param


def _alike(one: Any, other: Any) -> bool:
    if one.ctype is not other.ctype or one.is_reference():
        return False
    if one.ctype is pyo.Suffix:
        return True
    return set(one) == set(other) if one.ctype is pyo.Set else set(one.keys()) == set(other.keys())


def _counterpart(model: Model, part: Any) -> Any:
    return model.component(part.parent_component().local_name)[part.index()]


def _copy(part: Any, onto: Any, twin: dict[int, Any]) -> None:
    def ours(expression: Any) -> Any:
        return replace_expressions(expression, twin, False, False)

    if part.ctype is pyo.Param:
        onto.value = part.value
    elif part.ctype is pyo.Var:
        onto.domain, onto.bounds, onto.fixed = part.domain, (ours(part.lower), ours(part.upper)), part.fixed
        onto.set_value(part.value, skip_validation=True)
    elif part.ctype is Complementarity:
        onto.set_value(tuple(map(ours, sides_of(part))))
    else:
        onto.set_value(ours(part.expr))


def _require_no_loss(model: Model, dropped: set[str], altered: set[str]) -> None:
    """The user's changes cannot be carried over to a component that has other keys now."""
    lost = {name.partition("[")[0] for name in altered} & dropped
    for part in original_of(model).unlike(model):
        expressions = sides_of(part) if part.ctype is Complementarity else [getattr(part, "expr", 0)]
        lost |= {name for expression in expressions for name in _named(model, expression)} & dropped
    if lost:
        raise InputError(
            f"The changed Params give {some_of(sorted(lost))} other keys, as when other links become "
            "efficient or groups cease to share a value of time, and your own changes rest on the old ones. "
            "Build the model from the changed scenario, and make your changes there."
        )


def _named(model: Model, node: Any) -> Iterator[str]:
    """The model's components that an expression refers to itself."""
    if type(node) in native_types:
        return
    if node.is_component_type():
        if node.parent_block() is model:
            yield node.parent_component().local_name
    elif node.is_expression_type():
        for argument in node.args:
            yield from _named(model, argument)
