"""What the importer guessed or passed over, as one notice with the largest first."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from enum import Enum

import pandas as pd

_LOTS_TO_CHECK = 10


class Doubt(Enum):
    """About a lot: a few words for the column `check`, and the summary's line."""

    AREA = "spaces from area", "{n} lot(s) are sized by their area"
    LENGTH = "spaces from length", "{n} kerb(s) are sized by their length"
    GUESS = "spaces guessed", "{n} lot(s) have no capacity and no whole outline, so their size is a guess"
    LEVELS = "levels guessed", "{n} garage(s) have no count of levels, so that is a guess"
    NO_FEE = (
        "fee unknown",
        "the map says nothing of a fee at {n} public lot(s); they are free until you fill in `fee`",
    )
    NO_AMOUNT = (
        "amount of fee unknown",
        "the map calls {n} lot(s) paid without saying how much; "
        "they are free until you fill in `fee`, or give --fee",
    )
    HOURLY = (
        "fee is for one hour",
        "{n} lot(s) charge by the hour, and `fee` is one hour's; raise it to the cost of a whole stay",
    )
    TIMED = "terms vary", "{n} lot(s) have terms that vary, and take those that hold in most of --hours"
    UNREAD = "tag not understood", "{n} lot(s) have a capacity, maxstay or condition that was not understood"
    ACCESS = "access not understood", "{n} lot(s) have an unknown value of access, and are taken as booked"
    RESERVED = "", "{n} lot(s) have reserved bays, which are taken off `spaces`"
    CLOSED = "", "left out {n} lot(s) that are disused, closed, or not for ordinary cars"
    TWICE = "", "left out {n} stretch(es) of kerb whose bays are also drawn as a lot"
    ENTRANCE = "", "left out {n} parking entrance(s) that say nothing of a garage behind them"

    def __init__(self, words: str, line: str) -> None:
        self.words, self.line = words, line


@dataclass
class Summary:
    lots: dict[Doubt, list[tuple[float, str]]] = field(default_factory=lambda: defaultdict(list))
    others: Counter[str] = field(default_factory=Counter)

    def note(self, doubt: Doubt, spaces: float, name: str) -> None:
        self.lots[doubt].append((spaces, name))

    def count(self, line: str, number: int = 1) -> None:
        """For what has no spaces. `line` has `{n}` for the count."""
        self.others[line] += number

    def notice(self, parking: pd.DataFrame) -> str:
        found = f"found {len(parking):,} lots with {parking['spaces'].sum():,} spaces"
        lines = [found if len(parking) else "the map has no parking; list the lots in parking.csv"]
        spaces = {doubt: sum(size for size, _ in lots) for doubt, lots in self.lots.items()}
        for doubt in sorted(spaces, key=spaces.__getitem__, reverse=True):
            lots = self.lots[doubt]
            size = f"{spaces[doubt]:,.0f} spaces: " if spaces[doubt] else ""
            lines.append(f"  {size}{doubt.line.format(n=f'{len(lots):,}')} (such as {max(lots)[1]})")
        lines += [f"  {line.format(n=f'{count:,}')}" for line, count in self.others.most_common() if count]
        if len(lines) > 1:
            lines[0] += ". Guessed or passed over, the largest first:"
        doubtful = parking[parking["check"] != ""].sort_values("spaces", ascending=False, kind="stable")
        if len(doubtful):
            lines.append("Check these first in parking.csv:")
        for lot in doubtful[:_LOTS_TO_CHECK].to_dict("records"):
            name = lot["lot"] if lot["lot"].startswith(lot["label"]) else f"{lot['lot']} ({lot['label']})"
            lines.append(f"  {lot['spaces']:,} at {name}: {lot['check']}")
        return "\n".join(lines)
