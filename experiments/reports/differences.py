"""A result's roads and lots beside its baseline's, over the whole day. They are matched by name."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from parkpermit.experiments.reports.names import lot_labels

if TYPE_CHECKING:
    from parkpermit.solvers import Result


def road_differences(result: "Result", baseline: "Result") -> pd.DataFrame:
    """Cars on each road of either. Roads between the same two nodes are matched in order."""

    def roads(one: "Result") -> pd.DataFrame:
        links = one.scenario.links[["from", "to", "mode"]]
        links = links.assign(cars=_daily(one, one.links["flow"]), row=np.arange(len(links)))
        links = links[links["mode"] == "road"].drop(columns="mode")
        return links.assign(repeat=links.groupby(["from", "to"]).cumcount())

    return _matched(roads(result), roads(baseline), ["from", "to", "repeat"])


def lot_differences(result: "Result", baseline: "Result") -> pd.DataFrame:
    """Cars that park in each lot of either."""

    def lots(one: "Result") -> pd.DataFrame:
        names = one.scenario.column("lots", "lot")
        return pd.DataFrame({"lot": names, "cars": _daily(one, one.lots["parked"]), "row": range(len(names))})

    table = _matched(lots(result), lots(baseline), ["lot"])
    labels = lot_labels(result.scenario).combine_first(lot_labels(baseline.scenario))
    return table.assign(label=table["lot"].map(labels))


def _daily(result: "Result", column: pd.Series) -> np.ndarray:
    return column.to_numpy(float).reshape(len(result.scenario.day.names), -1).sum(axis=0)


def _matched(after: pd.DataFrame, before: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """`row` and `row_before` are NaN for what one scenario lacks, and it has no cars there."""
    table = after.merge(before, how="outer", on=keys, suffixes=("", "_before"))
    table = table.fillna({"cars": 0.0, "cars_before": 0.0})
    return table.assign(change=table["cars"] - table["cars_before"])
