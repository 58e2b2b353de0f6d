"""The districts and the command of claims.toml. The rules are those of run_experiments.py."""

import time
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from parkpermit import solve, storage
from parkpermit.experiments import compare, sweep
from parkpermit.experiments.batch import Command, register_command, register_district
from parkpermit.experiments.study import claims
from parkpermit.experiments.study.findings import METHOD_NAMES, SIGNS
from parkpermit.notices import unannounced
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.synthetic import grid_district
from parkpermit.surrogate import optimize

TIE = "a tie"
MODELS: dict[str, dict[str, Any]] = {
    "circling": {"choice.cruising": "circling"},
    "direct": {"choice.cruising": "direct"},
    "nest": {"choice.cruising": "direct", "nests.car.modes": ["booked", "cruise"]},
}


def district(seed: int, model: str = "circling") -> Scenario:
    """The paper's situation on other streets: private spaces to spare, and too few public ones.

    As in the paper, booking costs what public parking does and shares 60% of the spare spaces, and there
    are permits for the car owners and for those shared spaces. They are handed out pro rata.
    """
    rng = np.random.default_rng([seed, 2025])
    columns, rows, sites = rng.integers([3, 3, 2], [6, 5, 4]).tolist()
    mode, route, cruise = np.exp(rng.uniform(np.log([0.1, 0.5, 0.3]), np.log([0.5, 2.0, 1.0]))).tolist()
    settings = {
        "choice.mode_scale": mode,
        "choice.route_scale": route,
        "choice.cruise_scale": cruise,
        "groups.carless.value_of_time": float(rng.uniform(10, 20)),
        "groups.car_owner.value_of_time": float(rng.uniform(18, 40)),
        "groups.external.value_of_time": float(rng.uniform(18, 40)),
    }
    town = grid_district(columns, rows, 2, sites, seed=seed, users=100, settings=settings)
    lots, people = town.lots, town.demand.groupby("group")["users"].sum()
    private, public = lots["kind"] == "booked", lots["kind"].isin(["street", "garage"])
    for kind, spaces in (
        (private, people["car_owner"] * rng.uniform(1.25, 1.75)),  # the paper has 1.5
        (public, people["external"] * rng.uniform(0.45, 0.9)),  # and 0.6
    ):
        lots.loc[kind, "spaces"] = (lots["spaces"][kind] * spaces / lots["spaces"][kind].sum()).round()
    shared = round(0.6 * (lots["spaces"][private].sum() - people["car_owner"]))
    policy = {
        "policy.booking_fee": float(np.average(lots["fee"][public], weights=lots["spaces"][public])),
        "policy.shared_spaces": shared,
        "policy.permits": int(people["car_owner"]) + shared,
    }
    demand = town.demand
    demand["permits"] = demand["users"].where(demand["group"].isin(["carless", "car_owner"]), 0)
    with unannounced():  # that the permits column is scaled to their new number
        town = town.replace(lots=lots, demand=demand).with_settings(policy | MODELS[model])
    return town.with_permits(town.permits)


@dataclass(frozen=True)
class Judged:
    found: list[claims.Claim]
    welfare: dict[str, float]

    def summary(self) -> dict[str, Any]:
        return {"status": "converged", **{each.claim: each.verdict for each in self.found}, **self.welfare}

    def write(self, folder: Path) -> None:
        storage.write_table(pd.DataFrame(self.found), folder / "claims.csv")
        storage.write_json(folder / "summary.json", self.summary())


def compared(scenario: Scenario, policies: list[str]) -> pd.DataFrame:
    comparison = compare(scenario, "reduced", policies=policies)
    if comparison.failures:
        raise next(iter(comparison.failures.values()))
    return comparison.table


def policy_claims(scenario: Scenario) -> Judged:
    table = compared(scenario, ["none", "booking", "permits"])
    found = list(claims.policy_claims(table))

    # The same rules again, with the same permits, unsold, in the place of no sharing.
    today = scenario.with_settings({"policy.baseline": "assigned"})
    from_assigned = compared(today, ["assigned", "booking", "permits"])
    for each in claims.policy_claims(from_assigned.rename(columns={"assigned": "none"})):
        claim = each.claim.replace("no sharing", "assigned")
        found.append(each._replace(claim=f"From assigned: {claim}"))
    unsold, sold = from_assigned.loc["gini", ["assigned", "permits"]]
    found.append(
        claims.Claim(
            "From assigned: Permits beat assigned on equity",
            claims.HOLDS if claims.below(sold, unsold) else claims.FAILS,
            "The Gini of cost is lower",
            f"{sold:.3f} against {unsold:.3f}",
        )
    )
    welfare = table.loc[["welfare", *claims.READINGS], ["booking", "permits"]].stack()
    return Judged(found, {f"{policy}.{name}": value for (name, policy), value in welfare.items()})


def allocation_claims(scenario: Scenario) -> Judged:
    quick: dict[str, Any] = {"method": "exchange", "budget": 15, "verify": False, "extras": False}
    unshared = solve(scenario.with_settings({"policy.kind": "none"}), "reduced")
    rotating = optimize(scenario.with_settings({"equity.sharing": "rotating"}), "equity", **quick)

    # As in the paper, from none of the spare spaces to 80%. The fourth step is the district's own.
    shared = scenario.settings.policy.shared_spaces
    permits = scenario.total_permits + (np.arange(-3, 2) * shared / 3).round().astype(int)
    sweeps = {goal: sweep(scenario, "policy.permits", permits, goal, **quick) for goal in SIGNS}
    for each in sweeps.values():
        if each.failures:
            raise next(iter(each.failures.values()))
    best = {goal: each.steps[3] for goal, each in sweeps.items()}
    found = [
        *claims.sweep_claims(sweeps["equity"].table, sweeps["welfare"].table),
        *claims.allocation_claims({goal: each.scenario for goal, each in best.items()}),
        *claims.rotation_claims(rotating.value, best["equity"].value, unshared),
    ]
    return Judged(found, {})


class Claims(Command):
    part: Literal["policies", "allocations", "searches"] = "policies"
    budget: Annotated[int, Field(ge=1)] = 60

    def run(self, scenario: Scenario) -> Judged:
        with unannounced():
            if self.part == "policies":
                return policy_claims(scenario)
            if self.part == "allocations":
                return allocation_claims(scenario)
            return Judged(self.search_claims(scenario), {})

    def search_claims(self, scenario: Scenario) -> list[claims.Claim]:
        """One search by each method, all from one seed: the districts are the replications."""
        for library in ("scipy.interpolate", "scipy.optimize", "sklearn.gaussian_process"):
            import_module(library)  # so that loading it is not timed
        scores, seconds = {f"on {goal}": {} for goal in SIGNS}, {}
        for method in ("kriging", "rbf", "ga"):
            began = time.process_time()
            for goal, sign in SIGNS.items():
                found = optimize(scenario, goal, method, self.budget, verify=False, extras=False)
                scores[f"on {goal}"][method] = sign * found.value
            seconds[method] = -(time.process_time() - began)
        verdicts = {1: claims.HOLDS, 0: TIE, -1: claims.FAILS}
        return [
            claims.Claim(
                f"Kriging beats {METHOD_NAMES[rival]} {what}",
                verdicts[int(np.sign(claims.lead_of(score["kriging"], score[rival])))],
                f"After {self.budget} solves from the same seed",
                f"{abs(score['kriging']):,.6g} against {abs(score[rival]):,.6g}",
            )
            for what, score in (scores | {"on processor time": seconds}).items()
            for rival in ("rbf", "ga")
        ]


register_district("district-like-the-papers", district)
register_command("claims", Claims)
