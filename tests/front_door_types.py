"""A user's program, which `.ci/typecheck` gives to mypy. It is never run."""

from typing import assert_type

import parkpermit as pp


def study() -> None:
    scenario = assert_type(pp.load("newport"), pp.Scenario)
    assert_type(pp.solve(scenario).permit_price, float | None)
    assert_type(pp.compare(scenario), pp.Comparison)
    assert_type(pp.calibrate(scenario, "counts.csv", ["choice.mode_scale"]), pp.Calibration)
    assert_type(pp.__version__, str)
    # mypy reports an `ignore` that is not needed, so these two must be errors.
    pp.sovle(scenario)  # type: ignore[attr-defined]
    pp.solve(scenario, formulaton="convex")  # type: ignore[call-arg]
