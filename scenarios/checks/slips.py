"""Notices of input that is valid, but has no effect or is probably not what was meant."""

import numpy as np
import pandas as pd

from parkpermit.errors import some_of
from parkpermit.scenarios.checks.subject import Subject
from parkpermit.scenarios.named_columns import named_labels
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.log import InputLog, quoted

_HOURS_OF_A_DAY = 24


def note_slips(subject: Subject) -> None:
    """For a scenario without errors."""
    _note_capacities(subject)
    _note_ways_out(subject)
    _note_trade_cost(subject)
    _note_long_day(subject)
    _note_lots_without_size(subject)


def _among(table: Table, column: str, words: list[str] | tuple[str, ...]) -> np.ndarray:
    codes, texts = table.factorized(column)
    return pd.Index(texts, dtype=object).isin(words)[codes]


def _note_capacities(subject: Subject) -> None:
    links = subject.tables["links"]
    unused = np.flatnonzero(~np.isnan(links.array("capacity")) & ~_among(links, "mode", ["road"]))
    if len(unused) and "capacity" not in named_labels(subject.settings, subject.tables, "links"):
        start, end, mode = (links.array(column)[unused[0]] for column in ("from", "to", "mode"))
        more = f" and {len(unused) - 1:,} more" if len(unused) > 1 else ""
        subject.notice(
            f"only roads congest, so the capacity of the {mode} link from {quoted(start)} "
            f"to {quoted(end)}{more} is not used; for crowding, write a rule with "
            f'on = "link", where = {{ link_mode = "{mode}" }}, '
            'capacity = "capacity" and a delay'
        )


def _note_ways_out(subject: Subject) -> None:
    """Of the lots that can be left, but by no mode that parks there."""
    links, lots = subject.tables["links"], subject.tables["lots"]
    odd = ~_among(links, "mode", ["road", "walk"])
    if not odd.any() and not subject.settings.modes:
        return
    kind_of = dict(zip(lots.array("lot"), lots.array("kind"), strict=True))
    leaving = _among(links, "from", list(kind_of))
    ways_out: dict[str, list[str]] = {}
    for lot, mode in zip(links.array("from")[leaving], links.array("mode")[leaving], strict=True):
        ways_out.setdefault(lot, []).append(mode)
    modes = subject.settings.travel_modes.values()
    usable = {(kind, way) for mode in modes for kind in mode.lots for way in mode.onward}
    stranded: dict[tuple[str, str], list[str]] = {}
    for lot, ways in ways_out.items():
        if set(ways) != {"road"} and not any((kind_of[lot], way) in usable for way in ways):
            stranded.setdefault((kind_of[lot], next(way for way in ways if way != "road")), []).append(lot)
    for (kind, way), names in stranded.items():
        subject.notice(
            f"nobody can go on from {some_of(map(quoted, names))}, since no mode that parks there "
            f'takes a {way} link; declare one, as [modes.park_ride] with lots = ["{kind}"] and '
            f'onward = ["{way}"], and add it to a group\'s modes'
        )


def _note_trade_cost(subject: Subject) -> None:
    settings, links = subject.settings, subject.tables["links"]
    if not settings.policy.trade_cost:
        return
    has_mode = any("booked" in group.modes for group in settings.groups.values())
    somebody_books = has_mode and "booked" in subject.words("lots", "kind")
    has_credits = settings.format > 1 and links.array("permit_rate").any()
    if has_credits or not somebody_books:
        reach = "not on those who buy road credits" if somebody_books else "and here nobody can"
        subject.notice(
            f"policy.trade_cost falls only on non-holders who book a space, {reach}; for a loss on "
            'trading road credits, write a rule with policy = "permits", on = "link", '
            'rate = "permit_rate", account = "loss" and a cost'
        )


def _note_long_day(subject: Subject) -> None:
    total = subject.tables["periods"].array("hours").sum() if "periods" in subject.tables else 0
    if total > _HOURS_OF_A_DAY + 0.05:  # thirds of an hour are typed rounded
        subject.notice(
            f"the periods add up to {total:g} hours, which is more than a day; the column 'hours' is "
            "each period's length in hours, not in minutes, nor the time at which it starts or ends"
        )


def _note_lots_without_size(subject: Subject) -> None:
    """A row that is added to a study's lots easily lacks what `attach` wrote for the others."""
    lots, choice = subject.tables["lots"], subject.settings.choice
    if choice.cruising != "direct" or choice.lot_size is None or not (label := lots.label(choice.lot_size)):
        return
    blank = np.isnan(lots.numbers(label, InputLog())) & (lots.array("spaces") > 0)
    if blank.any():
        subject.notice(
            f"{quoted(label)} is blank for {some_of(map(quoted, lots.array('lot')[blank]))}, so each "
            "attracts drivers as 100 spaces would, whatever it has; write its spaces there"
        )
