"""The types that every formulation shares."""

from enum import Enum
from typing import Any, TypeAlias

Model: TypeAlias = Any  # a Pyomo ConcreteModel
Key: TypeAlias = tuple[Any, ...]  # an index of one of its components


class Kind(Enum):
    """What a formulation declares in `model.formulation_kind`. It decides how it is started and read."""

    PROGRAM = "program"  # a program whose duals are the prices; `flow_model` begins as one
    CONDITIONS = "conditions"  # prices and logsums are variables; `add_prices` declares it
    GAP = "gap"  # conditions, and an objective that is 0 where they hold
