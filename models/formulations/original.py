"""A record of a model as `build` made it, by which its user's changes are found."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import native_types
from pyomo.mpec import Complementarity

from parkpermit.errors import InputError
from parkpermit.models.formulations.kinds import Model
from parkpermit.models.formulations.pyomo_private import sides_of

CORRECTIONS = ("last_minutes", "curve_error", "slope_error", "last_queue")  # every solve sets these itself
_INERT = (pyo.Set, pyo.RangeSet, pyo.Block, pyo.Suffix)


class Differences(NamedTuple):
    added: list[Any]  # parts
    altered: list[str]  # the names of those that were altered, deactivated or removed


@dataclass(frozen=True)
class Original:
    formulation: str
    parts: dict[str, int]  # a digest of each variable, constraint and so on, by its name
    start: int  # a digest of the variables' values
    components: frozenset[str]
    allocation: str = "given"

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @classmethod
    def of(cls, model: Model, formulation: str, allocation: str = "given") -> Self:
        """A free allocation is left out: it is the user's decision, and so one of their variables."""
        names = frozenset(part.local_name for part in model.component_objects(descend_into=False))
        free = () if allocation == "given" else set(map(id, model.holders.values()))
        parts = {name: digest for name, digest, part in _parts(model) if id(part) not in free}
        return cls(formulation, parts, _start(model), names, allocation)

    def has_new_start(self, model: Model) -> bool:
        return _start(model) != self.start

    def changes(self, model: Model) -> Differences:
        added, unseen = [], dict(self.parts)
        for name, digest, part in _parts(model):
            if name not in unseen:
                added.append(part)
            elif unseen[name] == digest:
                del unseen[name]
        return Differences(added, list(unseen))

    def unlike(self, model: Model) -> list[Any]:
        """The parts in force that were added or altered."""
        return [part for name, digest, part in _parts(model) if self.parts.get(name) != digest]


def original_of(model: Model) -> Original:
    if not isinstance(getattr(model, "original", None), Original):
        raise InputError("This Pyomo model did not come from build(), so its answer cannot be checked.")
    return model.original


def is_changed_by_hand(model: Model) -> bool:
    """Whether it differs from what `build` gave, which has the edits of the scenario's variants."""
    return any(getattr(model, "replayed", original_of(model)).changes(model))


def name_of(component: str, key: Any) -> str:
    return component if key is None else f"{component}[{key!r}]"


def _start(model: Model) -> int:
    return hash(tuple(variable.value for variable in model.component_data_objects(pyo.Var)))


def _parts(model: Model) -> Iterator[tuple[str, int, Any]]:
    for component in model.component_objects(active=True, descend_into=(pyo.Block, Complementarity)):
        if (
            component.ctype not in _INERT
            and component.name not in CORRECTIONS
            and not component.is_reference()
        ):
            prefix = component.name
            for index, part in component.items() if hasattr(component, "items") else [(None, component)]:
                if getattr(part, "active", True):
                    yield name_of(prefix, index), hash(_content(component.ctype, part)), part


def _content(kind: type, part: Any) -> Any:
    """What a part means to a solver. A variable's value is only a start, unless it is fixed."""
    if kind is pyo.Var:
        return repr((part.bounds, part.is_continuous(), part.value if part.fixed else None))
    if kind is pyo.Param:
        return repr(pyo.value(part, exception=False))
    if kind is Complementarity:
        return tuple(map(_shape, sides_of(part)))
    if kind in (pyo.Constraint, pyo.Expression, pyo.Objective):
        return _shape(part.expr), getattr(part, "sense", None)
    return None


def _shape(node: Any) -> Any:
    if type(node) in native_types:
        return repr(node)  # the hashes of -1 and -2 are equal
    if node.is_component_type():
        return node.parent_component().name, node.index()
    return (type(node), *map(_shape, node.args)) if node.is_expression_type() else str(node)
