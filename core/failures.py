"""What went wrong, as words and a status, for a row of a table or the end of a command."""

from collections.abc import Mapping, Sequence

from parkpermit.errors import InputError, NoEquilibriumError, ParkPermitError, SolverError, some_of

CONVERGED, PARTIAL, FAILED = "converged", "partial", "failed"
SOME_FAILED = 5  # the exit code where some parts of the work gave no result
CAUSES = {"bad_input": InputError, "no_equilibrium": NoEquilibriumError, "solver": SolverError}
_MOST_LISTED = 10


def explained(error: BaseException) -> ParkPermitError:
    """Any error as one with a cause, a remedy and an exit code."""
    if isinstance(error, ParkPermitError):
        return error
    if isinstance(error, MemoryError):
        return SolverError("Out of memory. Use the formulation 'reduced', fewer jobs or a smaller scenario.")
    if isinstance(error, OSError):
        return InputError(f"{error}; check the path, its permissions and the free space on the disk")
    return ParkPermitError(
        f"Unexpected {type(error).__name__}: {error}. This is a fault in parkpermit or in a plugin; "
        "set PARKPERMIT_DEBUG=1 to see where."
    )


def failure_summary(error: ParkPermitError) -> dict[str, object]:
    cause = next((name for name, kind in CAUSES.items() if isinstance(error, kind)), "unexpected")
    return {"status": FAILED, "cause": cause, "reason": str(error)}


def listed(reasons: Mapping[str, str]) -> list[str]:
    """Each distinct reason once, after the names of what it befell."""
    names_by_reason: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        names_by_reason.setdefault(reason, []).append(name)
    lines = [f"{some_of(names, 4)}: {reason}" for reason, names in names_by_reason.items()]
    rest = len(lines) - _MOST_LISTED
    return [*lines[:_MOST_LISTED], f"and {rest:,} more"] if rest > 0 else lines


def one_error(names: Sequence[str], errors: Sequence[ParkPermitError]) -> ParkPermitError:
    """For work of which no part succeeded. A solver's failure or a missing equilibrium says the most."""
    gravest = max(errors, key=lambda error: error.exit_code)
    if all(str(error) == str(gravest) for error in errors):
        return gravest
    lines = listed(dict(zip(names, map(str, errors), strict=True)))
    return InputError(lines) if isinstance(gravest, InputError) else type(gravest)("\n".join(lines))
