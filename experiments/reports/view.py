"""What a kind of result shows to people. Each kind has a subclass of `View`, as in `kinds/`."""

from collections.abc import Callable, Mapping
from functools import singledispatch
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from parkpermit.errors import InputError
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.experiments.reports.terminal import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from parkpermit.scenarios import Scenario
    from parkpermit.solvers import Result


class Found(Protocol):
    """A result of any kind."""

    @property
    def scenario(self) -> "Scenario": ...

    def summary(self) -> dict[str, Any]: ...


Kind = TypeVar("Kind", bound=Found)


class View(Generic[Kind]):
    """The page, the LaTeX tables, the maps and the terminal are all made from these methods.

    Args:
        found: The result to show.
        period: The period to map. By default, that in which most cars are parked.
    """

    def __init__(self, found: Kind, period: str | None = None) -> None:
        self.found = found
        self.period = period

    def title(self) -> str:
        """The page's heading."""
        return str(self.found.scenario.settings.name)

    def subtitle(self) -> str:
        """What kind of result this is."""
        raise NotImplementedError

    def text(self) -> str:
        """The finding in a sentence or two."""
        return ""

    def grounds(self) -> str:
        """What the finding rests on, for a page with no first screen."""
        return ""

    def tables(self) -> dict[str, TitledTable]:
        """What a reader wants first, by the name of its file."""
        raise NotImplementedError

    def figures(self) -> dict[str, "Figure"]:
        """By the name of its file. Import Matplotlib only here: the terminal must not wait for it."""
        return {}

    def details(self) -> dict[str, TitledTable]:
        """What a reader may look up. The page folds these away."""
        return {}

    def notices(self) -> list[str]:
        """What a reader should know before trusting the figures."""
        return list(self.found.summary().get("notices", ()))

    def judged(self) -> Mapping[str, "Result"]:
        """The equilibria for the first screen, by their labels. They share a baseline."""
        return {}

    def mapped(self) -> Mapping[str, "Result"]:
        """The equilibria for map.html and GeoJSON, by their labels."""
        return {}

    def show(self) -> None:
        """Prints the result for a terminal of 80 columns."""
        say(f"{self.title()}. {self.subtitle()}.")
        for table in self.tables().values():
            say()
            table.show()
        if text := self.text():
            say(text)


@singledispatch
def registered_view(found: object, period: str | None = None) -> View[Any]:
    raise InputError(
        f"A {type(found).__name__} has no report; give what an analysis returns, or use register_view"
    )


def register_view(kind: type) -> Callable[[Any], Any]:
    """Decorates the subclass of `View` that shows a kind of result.

    Args:
        kind: The result's class. Its subclasses get the same view, unless they have their own.
    """
    return registered_view.register(kind)
