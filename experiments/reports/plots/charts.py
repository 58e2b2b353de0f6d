"""Who pays what, who gains, and how a search went."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from parkpermit.experiments.reports.contents import gains, is_own_baseline
from parkpermit.experiments.reports.names import policy_name
from parkpermit.experiments.reports.plots import style
from parkpermit.experiments.reports.plots.style import literal, styled
from parkpermit.models.equity import People, UndefinedMeasure, inequity, lorenz

if TYPE_CHECKING:
    from parkpermit.solvers.result import Result

_MOST_BARS = 14


@styled()
def lorenz_curves(results: "Result | Mapping[str, Result]", ax: Axes | None = None) -> Axes:
    """Of internal people's cost, benefit or income, as the scenario's `equity` settings say.

    One result with holders is shown with fixed and with rotating permits; several, each by its label.
    The curves are absolute, in currency, if the measure is `gini-absolute` or a Gini is above 1.

    Args:
        results: One result, or several by their labels.
        ax: Matplotlib's axes to draw on; by default those of a new figure.
    """
    ax = style.axes_or_new(ax, height=3.2)
    if isinstance(results, Mapping):
        curves: dict[str, tuple[Result, str | None]] = {str(k): (one, None) for k, one in results.items()}
    elif results.classes["holder"].any():
        curves = {"Fixed permits": (results, "fixed"), "The same, rotating": (results, "rotating")}
    else:
        curves = {policy_name(results.policy): (results, None)}
    people, reasons, scenario = {}, {}, None
    for label, (result, sharing) in curves.items():
        try:
            people[label], scenario = result.people(sharing=sharing), result.scenario
        except UndefinedMeasure as reason:
            reasons[label] = str(reason)
    absolute = scenario is not None and (
        scenario.settings.equity.measure == "gini-absolute" or any(map(_has_gini_above_one, people.values()))
    )
    basis = ""
    for label, sample in people.items():
        try:
            gini = inequity("gini-absolute" if absolute else "gini", sample)
            curve = _absolute_lorenz(sample) if absolute else _lorenz(sample)
        except UndefinedMeasure as reason:
            reasons[label] = str(reason)
            continue
        name = f"{literal(label)}, {'absolute Gini' if absolute else 'Gini'} {gini:.3f}"
        basis = sample.quantity
        ax.plot(*curve, label=name, **style.series(list(curves).index(label)))
    if not basis or scenario is None:
        return style.explain(ax, f"No Lorenz curve: {'; '.join(dict.fromkeys(reasons.values()))}")
    for label, why in reasons.items():
        ax.plot([], [], " ", label=f"{literal(label)}: {literal(why, 48)}")
    ax.plot([0, 1], [0, int(not absolute)], color=style.LIGHT_GREY, linewidth=0.7, zorder=0, label="Equality")
    ax.set(xlabel=f"Share of internal people, lowest {basis} first", xlim=(0, 1))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    if absolute:
        ax.set_ylabel(style.in_money(f"Their {basis} less the mean,\nper internal person", scenario))
        low = ax.get_ylim()[0]
        ax.set_ylim(low, -0.13 * low * (len(curves) + 1))  # room for the legend, above every curve
    else:
        ax.set_ylabel(f"Share of their total {basis}")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="upper left")
    return ax


def _has_gini_above_one(people: People) -> bool:
    """Then gains and losses nearly cancel, and shares of their total say nothing."""
    return len(people.values) > 0 and people.noise < abs(people.mean) < inequity("gini-absolute", people)


def _lorenz(people: People) -> tuple[np.ndarray, np.ndarray]:
    if abs(people.mean) <= people.noise:
        raise UndefinedMeasure(f"the mean {people.quantity} is zero")
    return lorenz(people.values, people.weights)


def _absolute_lorenz(people: People) -> tuple[np.ndarray, np.ndarray]:
    """Twice the area between this curve and zero is `gini-absolute`."""
    order = np.argsort(people.values)
    shares = people.weights[order] / people.weights.sum()
    gaps = shares * (people.values[order] - people.mean)
    return np.append(0.0, np.cumsum(shares)), np.append(0.0, np.cumsum(gaps))


@styled()
def benefit_bars(result: "Result", ax: Axes | None = None) -> Axes:
    """The mean benefit of each group's holders and non-holders, and its range over their demand rows.

    Args:
        result: What `solve` returns.
        ax: Matplotlib's axes to draw on; by default those of a new figure.
    """
    ax = style.axes_or_new(ax)
    if result.welfare is None:
        return style.explain(ax, f"Benefits are undefined: {result.undefined['welfare']}")
    if result.classes.empty or is_own_baseline(result):
        return style.explain(ax, "Nobody gains or loses: this is the baseline.")
    kinds = gains(result.classes)
    if len(kinds) > _MOST_BARS:
        ax.set_title(f"The {_MOST_BARS} largest of {len(kinds)} kinds of people", loc="right", size=7)
        kinds = kinds.nlargest(_MOST_BARS, "users").sort_index()
    with_holders = set(kinds.loc[kinds["holder"], "group"])
    labels = [
        literal(group, 20)
        + ((", permit" if holder else ", no permit") if group in with_holders else "")
        + ("\n" if len(kinds) <= 7 else " ")
        + f"({users:,.0f} people)"
        for group, holder, users in zip(kinds["group"], kinds["holder"], kinds["users"], strict=True)
    ]
    places, mean = np.arange(len(kinds)), kinds["benefit"].to_numpy()
    ax.barh(places, mean, 0.6, color=np.where(mean < 0, style.RED, style.BLUE).tolist())
    spread = np.abs(kinds[["lowest", "highest"]].to_numpy().T - mean)
    ax.errorbar(mean, places, xerr=spread, fmt="none", ecolor="black", elinewidth=0.7, capsize=2)
    look: dict[str, Any] = {"markerfacecolor": "white", "markeredgecolor": "black", "markeredgewidth": 0.7}
    ax.plot(kinds["surplus"], places, "D", **look)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_yticks(places, labels)
    ax.set_ylim(len(kinds) - 0.4, -0.6)
    ax.set_xlabel(
        style.in_money("Benefit per person", result.scenario) + "\nmean, range over rows; \u25c7 surplus"
    )
    return ax


@styled()
def search_history(
    histories: Mapping[str, pd.DataFrame], ax: Axes | None = None, *, objective: str = "objective"
) -> Axes:
    """The best value so far against the number of solves. A lone search shows every value that it tried.

    Args:
        histories: Each search's `history`, by its label.
        ax: Matplotlib's axes to draw on; by default those of a new figure.
        objective: The label of the vertical axis.
    """
    ax = style.axes_or_new(ax)
    for number, (label, history) in enumerate(histories.items()):
        solves = np.arange(1, len(history) + 1)
        if len(histories) == 1:
            ax.plot(solves, history["value"], ".", color=style.LIGHT_GREY, markersize=2.5, label="Each solve")
        look = style.series(number, marker=True)
        ax.step(solves, history["best"], where="post", markevery=[-1], label=literal(label), **look)
    ax.set(xlabel="Equilibrium solves", ylabel=literal(objective[:1].upper() + objective[1:], 48), xlim=0)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.tidy_y_axis(ax)
    ax.legend()
    return ax
