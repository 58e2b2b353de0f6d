"""The columns of lots that `attach` writes unasked, which a table of the user's own may know nothing of."""

import pandas as pd

from parkpermit.scenarios.named_columns import named_labels
from parkpermit.scenarios.reading.columns import Table, parse_table
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.schema import TABLES_BY_FORMAT
from parkpermit.scenarios.settings import Settings


def with_kept_columns(lots: pd.DataFrame, before: Table, settings: Settings) -> pd.DataFrame:
    """Old lots keep a `lot_size` or `maxstay` that the table lacks. A new lot's size is its spaces."""
    named = named_labels(settings, {"lots": before}, "lots") & {"lot_size", "maxstay"}
    if not named or not isinstance(lots, pd.DataFrame):
        return lots
    log = InputLog()
    with log.gathering():
        given = parse_table(lots, TABLES_BY_FORMAT[settings.format]["lots"], "lots", log)
    if log.errors:  # for the scenario's own checks to report
        return lots
    names, old, lots = given.frame["lot"], before.frame.set_index("lot"), lots.copy()
    for column in sorted(named):
        if given.label(column) is None:
            lots[column] = names.map(old[column]).to_numpy()
    if "lot_size" in named:
        size = lots[given.label("lot_size") or "lot_size"]
        new = size.isna().to_numpy() & ~names.isin(old.index).to_numpy()
        lots[size.name] = size.astype(object).mask(new, given.frame["spaces"].to_numpy()).infer_objects()
    return lots
