"""What reports call policies, modes, lots and rows of the input."""

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from parkpermit.scenarios import Scenario

if TYPE_CHECKING:
    from parkpermit.experiments.sweeps import Sweep
    from parkpermit.experiments.uncertainties import Uncertainty
    from parkpermit.solvers import Result

_POLICIES = {
    "none": "No sharing",
    "booking": "Paid booking",
    "permits": "Tradable permits",
    "assigned": "Assigned permits",
    "optimum": "Social optimum",
}
_KINDS = {"booked": "Booked lot", "street": "Street lot", "garage": "Garage", "overflow": "Overflow lot"}
_MODES = {
    "transit": "Transit",
    "booked": "Car, booked lot",
    "cruise": "Car, public lot",
    "drive": "Car, no parking",
    "outside": "Stay away",
}
_LIMITS = {"permits": "Permit", "shared_spaces": "Shared space, shadow price"}
_PLACE = re.compile(r"\b(demand|lots|links)\S* (?:line|row) \d+")
_PLACE_AS_AN_ASIDE = re.compile(rf" \({_PLACE.pattern}\)")


def policy_name(policy: str) -> str:
    return _POLICIES.get(policy, policy)


def mode_name(mode: str) -> str:
    return _MODES.get(mode, mode)


def limit_name(rule: str) -> str:
    return _LIMITS.get(rule, rule)


def kind_names(scenario: Scenario) -> dict[str, str]:
    """The kinds of lot that the scenario has, the built-in ones first."""
    present = dict.fromkeys(scenario.column("lots", "kind"))
    own = {kind: f"{kind.capitalize()} lot" for kind in present if kind not in _KINDS}
    return {kind: name for kind, name in _KINDS.items() if kind in present} | own


def baseline_name(found: "Result | Sweep | Uncertainty") -> str:
    """What its gains are measured from."""
    settings = found.scenario.settings
    if found.against is None:
        return policy_name(settings.policy.baseline)
    name = found.against.settings.name
    return "Before" if name == settings.name else name


def family_of(key: str) -> str:
    """`lots.each.fee` for `lots.deck.fee`. A key of two parts is alone in its family."""
    section, *who, column = key.split(".") if "." in key else (key, "")
    return f"{section}.each.{column}" if who else key


def text_of(table: pd.DataFrame, column: str) -> np.ndarray:
    """A column of words, with an empty text for a blank or where there is no such column."""
    cells = table[column].tolist() if column in table else [""] * len(table)
    return np.array(["" if pd.isna(cell) else str(cell).strip() for cell in cells], dtype=object)


def lot_labels(scenario: Scenario) -> pd.Series:
    """By each lot's name, its `label`, or else that name."""
    names, labels = scenario.column("lots", "lot"), text_of(scenario.lots, "label")
    return pd.Series(np.where(labels == "", names, labels), names, dtype=object)


def with_labels(table: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    """The table with each lot under its label."""
    labels = lot_labels(scenario).to_dict()
    return table.assign(lot=[labels.get(lot, lot) for lot in table["lot"]])


def in_plain_words(notices: list[str], scenario: Scenario) -> list[str]:
    """Notices with groups and places for lines of the input, and with lots under their labels."""
    named = {match[1] for notice in notices for match in _PLACE.finditer(notice)}
    words = {
        scenario.place(table, row): text for table in named for row, text in enumerate(_rows(scenario, table))
    }
    labels = {f"'{lot}'": f"'{label}'" for lot, label in lot_labels(scenario).items() if lot != label}

    def reworded(notice: str) -> str:
        notice = _PLACE.sub(lambda match: words.get(match[0], match[0]), _PLACE_AS_AN_ASIDE.sub("", notice))
        for lot, label in labels.items():
            notice = notice.replace(lot, label)
        return notice[:1].upper() + notice[1:] if notice.startswith("the ") else notice

    return [reworded(notice) for notice in notices]


def _rows(scenario: Scenario, table: str) -> list[str]:
    form = {
        "demand": "the group '{group}' from '{origin}' to '{destination}'",
        "lots": "the lot '{lot}'",
        "links": "the {mode} link from '{from}' to '{to}'",
    }[table]
    return [form.format_map(row) for row in getattr(scenario, table).to_dict("records")]
