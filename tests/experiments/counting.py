"""Synthetic counts, read off a result's own tables."""

import numpy as np
import pandas as pd


def counts_of(result, links=None, least_flow=5.0):
    """Exact values, with a survey's errors: of road flows, lots, mode shares and permit prices."""
    roads = result.links[(result.links["mode"] == "road") & (result.links["flow"] > least_flow)]
    roads = roads.drop_duplicates(["from", "to", "period"], keep=False)
    roads = roads.sample(min(links or len(roads), len(roads)), random_state=0)
    lots = result.lots.dropna(subset="occupancy")
    rows = [
        roads[["period", "from", "to"]].assign(
            measure="flow", value=roads["flow"], error=2 + roads["flow"] / 20
        ),
        lots[["period", "lot"]].assign(
            measure="present", value=lots["present"], error=1 + lots["present"] / 20
        ),
        pd.DataFrame(_shares(result)),
    ]
    if result.policy == "permits":
        markets = result.markets
        rows.append(markets[["period"]].assign(measure="permit_price", value=markets["price"], error=0.5))
    return pd.concat(rows, ignore_index=True).assign(policy=result.policy)


def _shares(result):
    for group, people in result.classes.groupby("group"):
        for mode in result.scenario.settings.groups[group].modes[1:]:
            share = people[mode].sum() / people["users"].sum()
            yield {"measure": "share", "group": group, "mode": mode, "value": share, "error": 0.02}


def with_noise(counts, seed):
    return counts.assign(value=np.random.default_rng(seed).normal(counts["value"], counts["error"]))
