"""The policies at many draws, as `uncertainty` returns them."""

from typing import TYPE_CHECKING

import pandas as pd

from parkpermit.errors import some_of
from parkpermit.experiments.measures import formatted
from parkpermit.experiments.reports import contents
from parkpermit.experiments.reports.names import baseline_name
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.experiments.reports.view import View, register_view
from parkpermit.experiments.uncertainties import Uncertainty
from parkpermit.experiments.uncertainties.statistics import BOTH
from parkpermit.scenarios.tastes import differing_tastes
from parkpermit.solvers.quantities import QUANTITIES, READINGS
from parkpermit.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_READINGS = {"social_welfare": "waste", "social_welfare_free_rationing": "free"}
_BAND_HEADINGS = {"p05": "5%", "p50": "Median", "p95": "95%"}
_MOST_KEYS = 3
_NOISE = 1e-6  # of the total cost
_INFLUENCED = [*READINGS, "equity", "permit_price"]


@register_view(Uncertainty)
class UncertaintyView(View[Uncertainty]):
    def subtitle(self) -> str:
        keys = counted(len(self.found.keys), "key")
        return f"Error bars from {len(self.found.drawn):,} draws of {keys}"

    def text(self) -> str:
        wins, failed = self.found.wins, self.found.failures["draw"].nunique()
        said = [f"{failed:,} of the {len(self.found.drawn):,} draws failed."] if failed else []
        for measure, reading in _READINGS.items():
            if len(rivals := wins[wins["measure"] == measure]):
                best = rivals.nlargest(1, "share").iloc[0]
                draws = f"{best['draws']:,} draws"
                if failed:
                    draws += " in which every policy has a value"
                said.append(
                    f"If rationing is {reading}, '{best['policy']}' has the most social welfare in "
                    f"{_percent(best['share'])} of the {draws}."
                )
        return " ".join([*said, *self._against_the_other()])

    def _against_the_other(self) -> list[str]:
        """The other scenario is no policy, so it wins no draws, though it may be the best."""
        found = self.found
        if found.against is None:
            return []
        base = f"“{baseline_name(found)}”"
        if tastes := differing_tastes(found.scenario, found.against):
            return [f"There is no verdict against {base}: the scenarios differ in {some_of(tastes)}."]
        said = []
        for policy in found.policies:
            gains = pd.concat([found.values[name][policy] for name in READINGS], axis="columns").dropna()
            if len(gains) and policy != "optimum":
                noise = _NOISE * found.values["total_cost"][policy].abs().fillna(0.0).max()
                better, worse = ((sign * gains > noise).all(axis="columns").mean() for sign in (1, -1))
                said.append(
                    f"Under both readings, '{policy}' is better than {base} in {_percent(better)} of "
                    f"{len(gains):,} draws, and worse in {_percent(worse)}."
                )
        return said

    def grounds(self) -> str:
        bands = self.found.bands.query("measure == 'fee_elasticity' and draws > 0")
        if bands.empty:
            return contents.on_elasticity(None, "in any draw")
        band = bands.iloc[0]
        return (
            f"The fee elasticity under '{band['policy']}' is {band['p50']:z.2f} at the median, and from "
            f"{band['p05']:z.2f} to {band['p95']:z.2f} in nine draws of ten. "
            "Published ones lie between -0.05 and -1."
        )

    def tables(self) -> dict[str, TitledTable]:
        found = self.found
        note = (
            f"Nine draws in ten lie between 5% and 95%. Welfare is measured against “{baseline_name(found)}”."
        )
        tables = {"bands": self._bands("Each policy", self._shown(found.bands), note)}
        if len(differences := self._shown(found.differences)):
            note = "Taken draw by draw, so what moves both policies alike cancels."
            tables["differences"] = self._bands("One policy less another", differences, note)
        if len(found.wins):
            tables["wins"] = self._wins()
        if len(influence := self._influence()):
            tables["influence"] = self._main_keys(influence)
        return tables

    def figures(self) -> dict[str, "Figure"]:
        from parkpermit.experiments.reports import figures

        found, drawn = self.found, {}
        for name, draw in (("bands", figures.bands_figure), ("differences", figures.differences_figure)):
            if len(table := self._shown(getattr(found, name))):
                drawn[name] = draw(table.assign(measure=table["measure"].map(self._label)))
        if len(found.keys) > 1 and len(influence := self._influence()):
            drawn["influence"] = figures.influence_figure(
                influence.assign(measure=influence["measure"].map(self._label))
            )
        if len(found.failures):
            drawn["failures"] = figures.failures_figure(found.drawn, found.failures["draw"])
        return drawn

    def details(self) -> dict[str, TitledTable]:
        found = self.found
        tables = {"keys": TitledTable("How the keys were drawn", found.keys)}
        if len(found.failures):
            tables["failures"] = contents.first_rows("The failed draws", found.failures)
        return tables | {"all_bands": self._bands("Every measure", found.bands, "")}

    def _shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """Welfare is measured against the baseline, so its rows with that policy say nothing new."""
        table = self.found.headlines(table)
        baseline = self.found.scenario.settings.policy.baseline
        last_policy = table["policy"].str.split(" - ").str[-1]
        repeats = table["measure"].str.contains("welfare") & (last_policy == baseline)
        return table if self.found.against else table[~repeats]

    def _influence(self) -> pd.DataFrame:
        """On the last policy, and on its lead over the one before."""
        rivals = [policy for policy in self.found.policies if policy != "optimum"] or self.found.policies
        table = self._shown(self.found.influence)
        lead = (table["policy"] == " - ".join(rivals[:-3:-1])) & table["measure"].str.startswith("social_")
        return table[lead | ((table["policy"] == rivals[-1]) & table["measure"].isin(_INFLUENCED))]

    def _main_keys(self, influence: pd.DataFrame) -> TitledTable:
        top = influence.groupby(["policy", "measure"], sort=False).head(_MOST_KEYS)
        top = top[(top["share"] >= 0.1) | ~top.duplicated(["policy", "measure"])]
        bands = top["measure"].map(self._label) + ": " + top["policy"]
        columns = {
            "Band": bands.mask(bands == bands.shift(), ""),
            "Key": top["key"],
            "Share": top["share"].map("{:.0%}".format),
        }
        note = "The share of the variance that a key explains alone."
        return TitledTable("The keys that matter most", pd.DataFrame(columns), note, exact=top)

    def _label(self, measure: str) -> str:
        words = contents.headings(self.found.scenario) | {BOTH: "Social welfare, under both readings"}
        return words.get(measure, measure)

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        labels = table["measure"].map(self._label)
        return pd.DataFrame({"Measure": labels.mask(labels == labels.shift(), ""), "Policy": table["policy"]})

    def _bands(self, title: str, table: pd.DataFrame, note: str) -> TitledTable:
        decimals = [QUANTITIES[name].decimals if name in QUANTITIES else 2 for name in table["measure"]]
        frame = self._named(table)
        for column, heading in _BAND_HEADINGS.items():
            frame[heading] = list(map(formatted, table[column], decimals))
        if "above_zero" in table:
            frame["Above 0"] = table["above_zero"].map(_percent)
        if (table["draws"] < len(self.found.drawn)).any():
            frame["Draws"] = table["draws"]
        return TitledTable(title, frame, note, exact=table)

    def _wins(self) -> TitledTable:
        wins = self.found.wins
        measures = wins.groupby("measure", sort=False)["draws"].first()
        shares = wins.pivot(index="measure", columns="policy", values="share")
        policies = [policy for policy in self.found.policies if policy in shares]
        frame = shares.loc[measures.index, policies].map(_percent, na_action="ignore").assign(Draws=measures)
        frame = frame.rename(index=self._label).rename_axis(index="Measure", columns=None)
        note = "The most welfare, surplus or revenue wins, or the least cost or inequity. A tie is shared."
        return TitledTable("The share of draws that each policy wins", frame, note, exact=wins)


def _percent(share: float) -> str:
    """Only all is 100%, and only none 0%."""
    return f"{share:.0%}" if 0.01 <= share <= 0.99 or share in (0, 1) else f"{share:.2%}"
