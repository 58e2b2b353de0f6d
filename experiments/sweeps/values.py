"""The values of a sweep or of a batch's grid, as they are typed, and the scenario that they start from."""

from collections.abc import Mapping, Sequence
from decimal import Decimal, DecimalException
from pathlib import Path

from parkpermit.errors import InputError
from parkpermit.scenarios import Scenario, load
from parkpermit.scenarios.dotted import parse_value
from parkpermit.scenarios.reading.log import quoted

MOST_STEPS = 10_000


def parse_values(text: str) -> list[object]:
    """`START:STOP:STEP`, with STOP included if a step lands on it, or `A,B,C`."""
    if ":" not in text:
        listed = parse_value(f"[{text}]")  # as TOML first, for values that hold commas themselves
        return (
            listed if isinstance(listed, list) and listed else [parse_value(part) for part in text.split(",")]
        )
    try:  # decimal arithmetic, in which three steps of 0.1 are 0.3
        start, stop, step = (Decimal(part.strip()) for part in text.split(":"))
        count = int((stop - start) // step) + 1 if (stop - start) * step >= 0 and step.is_finite() else 0
    except (DecimalException, ValueError, OverflowError):
        count = 0
    if not 0 < count <= MOST_STEPS:
        raise InputError(
            f"{quoted(text)} is no range of 1 to {MOST_STEPS:,} steps; write START:STOP:STEP, as in "
            "2000:3000:100, with a step that leads from the start to the stop"
        )
    kind = int if start == int(start) and step == int(step) else float
    return [kind(start + index * step) for index in range(count)]


def load_for(
    scenario: str | Path,
    settings: Mapping[str, object],
    first: Mapping[str, object],
    with_files: Sequence[str | Path] = (),
) -> Scenario:
    """What a sweep or a batch starts from. Their `first` values may supply a setting that it lacks."""
    try:
        return load(scenario, settings, with_files)
    except InputError:
        # Each step multiplies anew, so a factor must not be in the start.
        supplied = {key: value for key, value in first.items() if not key.endswith(".factor")}
        return load(scenario, {**settings, **supplied}, with_files)
