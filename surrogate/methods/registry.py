"""Every search method, by its name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from parkpermit.errors import InputError, suggest
from parkpermit.registries import declare_registry
from parkpermit.surrogate.allocations.search import AllocationSearch
from parkpermit.surrogate.designs.search import DesignSearch
from parkpermit.surrogate.driver import Findings
from parkpermit.surrogate.methods.ask_and_tell import IN_BATCHES, MethodFactory, Pace, ask_and_tell
from parkpermit.surrogate.methods.exchange.search import exchange
from parkpermit.surrogate.methods.genetic import Genetic
from parkpermit.surrogate.methods.gradient import search as gradient
from parkpermit.surrogate.methods.improvement import ExpectedImprovement
from parkpermit.surrogate.methods.metamodels import Metamodel, Perturbation
from parkpermit.surrogate.methods.surfaces import Kriging, RadialBasis

_PATIENCE, _PATIENCE_PER_KEY = 60, 15  # designs in a row that gain nothing, before a black box gives up


@dataclass(frozen=True)
class Strategy:
    """How a method searches each kind of point; None where it cannot."""

    allocations: Callable[[AllocationSearch], Findings] | None = None
    designs: Callable[[DesignSearch], Findings] | None = None
    feedback: bool = False  # whether it needs each allocation's derivatives
    budget: int = 600
    takes_starts: bool = False


def _black_box(factory: MethodFactory, generations: bool = False) -> Strategy:
    return Strategy(partial(ask_and_tell, factory=factory), partial(_over_designs, factory, generations))


def _over_designs(factory: MethodFactory, generations: bool, search: DesignSearch) -> Findings:
    """A generation needs its whole population; any other method does best with the latest news."""
    keys = search.domain.size
    pace = IN_BATCHES if generations else Pace(initial=2 * keys + 5, batch=1)
    return ask_and_tell(search, factory, pace._replace(patience=max(_PATIENCE, _PATIENCE_PER_KEY * keys)))


def _expected_improvement(search: DesignSearch) -> Findings:
    return _over_designs(partial(ExpectedImprovement, cache=search.cache), False, search)


def _mpec_over_allocations(search: AllocationSearch) -> Findings:
    from parkpermit.surrogate.methods.mpec.allocations import search_mpec  # Pyomo is slow to import

    return search_mpec(search)


def _mpec_over_designs(search: DesignSearch) -> Findings:
    from parkpermit.surrogate.methods.mpec.designs import search_mpec

    return search_mpec(search)


METHODS = {
    "kriging": replace(_black_box(partial(Metamodel, surface=Kriging)), designs=_expected_improvement),
    "rbf": _black_box(partial(Metamodel, surface=RadialBasis)),
    "ga": _black_box(Genetic, generations=True),
    "perturbation": _black_box(Perturbation),
    "exchange": Strategy(allocations=exchange, feedback=True),
    "gradient": Strategy(designs=gradient.search_by_gradient, budget=gradient.BUDGET, takes_starts=True),
    "mpec": Strategy(_mpec_over_allocations, _mpec_over_designs, takes_starts=True),
}
_RESERVED = ("kriging", "rbf", "ga", "exchange")  # later methods give way to a user's of the same name
declare_registry(__name__, "METHODS")


def register_method(name: str, factory: MethodFactory) -> None:
    """Makes `method=name` mean a search of your own.

    Args:
        name: Any name but `kriging`, `rbf`, `ga` and `exchange`.
        factory: Usually a class. It is given the space and a random generator, and returns a `Method`.
    """
    if name in _RESERVED:
        raise InputError(f"'{name}' is a built-in search method; give yours another name.")
    METHODS[name] = _black_box(factory)


def method_of(method: str | MethodFactory) -> tuple[str, Strategy]:
    if callable(method):
        return getattr(method, "__name__", "custom"), _black_box(method)
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"The method '{method}' is not known; {suggest(str(method), METHODS)}")
    return method, METHODS[method]
