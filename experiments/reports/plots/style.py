"""One look for every figure: sized for a journal's columns, and readable without colour."""

import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from parkpermit.scenarios import Scenario

COLUMN, PAGE = 3.5, 7.2  # inches
# Okabe and Ito's palette. Series differ in line style and marker too.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY, LIGHT_GREY = "#666666", "#BBBBBB"
_COLOURS = (BLUE, RED, GREEN, "black", PURPLE, ORANGE, SKY)
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv*"
_OTHER_SCRIPTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Source Han Sans SC",
    "Microsoft YaHei",
    "PingFang SC",
    "Hiragino Sans GB",
    "Malgun Gothic",
    "WenQuanYi Zen Hei",
    "Droid Sans Fallback",
    "Arial Unicode MS",
)


@cache
def _settings() -> Any:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return {
        "font.family": ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed), "sans-serif"],
        "font.size": 8,
        "axes.titlesize": 8.5,
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.linewidth": 0.6,
        "axes.formatter.useoffset": False,
        "xtick.labelsize": 7,
        "ytick.labelsize": 7,
        "legend.fontsize": 7,
        "legend.frameon": False,
        "lines.linewidth": 1.3,
        "lines.markersize": 3.5,
        "figure.constrained_layout.use": True,
        "figure.constrained_layout.hspace": 0.06,
        "figure.constrained_layout.wspace": 0.05,
        "text.usetex": False,
        "text.parse_math": True,  # `literal` relies on it
        "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
        "svg.fonttype": "none",
        "svg.hashsalt": "parkpermit",
    }


@contextmanager
def styled() -> Iterator[None]:
    """Our look, for a block or a decorated function only: the user's own settings are kept."""
    with mpl.rc_context(_settings()):
        yield
        interactive = mpl.is_interactive()
    # A notebook turns this on at its first figure. Were it put back, no later figure would be shown.
    mpl.interactive(interactive)


def axes_or_new(ax: Axes | None, width: float = COLUMN, height: float = 2.8) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height))[1]


def series(number: int, marker: bool = False) -> dict[str, Any]:
    look = {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _LINES[number % len(_LINES)]}
    return look | {"marker": _MARKERS[number % len(_MARKERS)]} if marker else look


def literal(name: object, longest: int = 32) -> str:
    """A name that Matplotlib neither takes for mathematics nor drops from a legend."""
    text = "".join(character if character.isprintable() else " " for character in str(name))
    if len(text) > longest:
        text = text[: longest // 2] + "…" + text[1 - longest // 2 :]
    text = text.replace("$", r"\$")
    return f"\u200b{text}" if text.startswith("_") else text


def folded(name: str, width: int) -> str:
    return "\n".join(literal(line, 2 * width) for line in textwrap.wrap(name, width))


def in_money(label: str, scenario: Scenario | None) -> str:
    currency = scenario.settings.currency if scenario else None
    return f"{label} ({literal(currency or 'currency units')})"


class _GroupedDigits(ScalarFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return re.sub(r"(?<![.\d])\d{4,}", lambda whole: f"{int(whole[0]):,}", super().__call__(x, pos))


def tidy_y_axis(ax: Axes) -> None:
    """For axes that are drawn: thousands separators, and no magnifying of rounding noise."""
    low, high = ax.get_ylim()
    if high - low < 1e-7 * abs(high):
        ax.set_ylim(high - 0.01 * abs(high), high + 0.01 * abs(high))
    formatter = _GroupedDigits(useOffset=False)
    formatter.set_powerlimits((-5, 9))
    ax.yaxis.set_major_formatter(formatter)


def explain(ax: Axes, reason: str) -> Axes:
    """Puts the reason where a quantity with no value would have been drawn."""
    text = textwrap.fill(textwrap.shorten(reason, 360, placeholder="…"), 42).replace("$", r"\$")
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, fontsize=7, transform=ax.transAxes)
    ax.set_axis_off()
    return ax
