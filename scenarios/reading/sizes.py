"""The largest input that is taken. Each limit lies well above a large city, and is tested before the work."""

from parkpermit.errors import InputError

FILE_BYTES = 512 * 2**20
SETTINGS_BYTES = 2**20
COLUMNS = 256
CELLS = 100_000_000
ROWS = {"links": 2_000_000, "nodes": 2_000_000, "lots": 100_000, "demand": 10_000_000, "periods": 1440}
MOST_ROWS = max(ROWS.values())
# Beyond these sizes whole counts overflow when multiplied, and costs drown in rounding.
LARGEST_COUNT = 10**9
LARGEST_NUMBER = 1e15


def refuse_above(count: int, limit: int, unit: str, source: str) -> None:
    if count > limit:
        raise InputError(
            f"{source} has more than the limit of {limit:,} {unit}; "
            "check that it is the right input, or cut it down to the study area"
        )
