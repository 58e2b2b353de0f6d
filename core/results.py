"""The base of all results: their summary, their files, and the one way from them into the reports."""

import platform
from collections.abc import Mapping, Sequence
from functools import cache
from html import escape
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from parkpermit import __version__, storage
from parkpermit.failures import CONVERGED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["BaseResult"]


class BaseResult:
    """What an analysis returns. A subclass has a `scenario`, and gives its `findings` and its `tables`.

    It then has a summary, is saved whole or not at all, prints, has a report, and can be a batch's run.
    """

    FORMAT: ClassVar[int] = 1  # the version of its files

    if TYPE_CHECKING:  # a subclass may have these as fields or as properties

        @property
        def scenario(self) -> Any: ...

    def findings(self) -> dict[str, Any]:
        """Its own entries of summary.json, which may replace `status` and `notices`."""
        return {}

    def tables(self) -> Mapping[str, pd.DataFrame]:
        """Its CSV files, by their names without the suffix."""
        return {}

    def parts(self) -> Mapping[str, Any]:
        """The results and scenarios that are saved inside its folder, by the names of their own folders."""
        return {}

    def overview(self) -> pd.DataFrame:
        """What is printed for it; by default its first table."""
        return next(iter(self.tables().values()), pd.DataFrame())

    def remarks(self) -> Sequence[str]:
        """The sentences that are printed below the overview; by default its notices."""
        return getattr(self, "notices", ())

    def provenance(self) -> dict[str, Any]:
        """What it was made from, and by which versions."""
        provenance = {
            "input_hash": self.scenario.fingerprint,
            "settings": self.scenario.settings.model_dump(mode="json"),
            "versions": versions(),
        }
        if (other := getattr(self, "against", None)) is not None:
            provenance["against"] = {"scenario": other.settings.name, "input_hash": other.fingerprint}
        return provenance

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        summary = {"format": self.FORMAT, "status": CONVERGED, "scenario": self.scenario.settings.name}
        summary |= self.findings()
        summary.setdefault("notices", getattr(self, "notices", ()))
        return {key: storage.plain(value) for key, value in (summary | self.provenance()).items()}

    @staticmethod
    def refuse_folder(folder: Path) -> None:
        """Raises `InputError` for a folder whose contents it must not replace. No result replaces a scenario.

        Args:
            folder: Where it would be saved.
        """

    def write(self, folder: str | PathLike[str]) -> None:
        """Writes its files as they come. Users want `save`.

        Args:
            folder: One that the caller is staging.
        """
        for name, table in self.tables().items():
            storage.write_table(table, Path(folder, f"{name}.csv"))
        for name, part in self.parts().items():
            (part.write if isinstance(part, BaseResult) else part.save)(Path(folder, name))
        storage.write_json(Path(folder, "summary.json"), self.summary())

    def save(self, folder: str | PathLike[str], report: bool = False, period: str | None = None) -> None:
        """Writes summary.json and its tables: all of them, or none.

        Args:
            folder: Where to write. An earlier result there is replaced.
            report: Whether to add report.html, with its LaTeX tables, figures and maps.
            period: The period that the report maps. By default, that in which most cars are parked.
        """
        reports().save(self, folder, report, period)

    def plot(self, period: str | None = None) -> "dict[str, Figure] | Any":
        """The figures of its report, by name.

        Args:
            period: The period to map. By default, that in which most cars are parked.
        """
        return reports().figures(self, period)

    def __repr__(self) -> str:
        table = self.overview()
        return "\n".join([table.to_string(index=_is_labelled(table), na_rep="-"), *self.remarks()])

    def _repr_html_(self) -> str:
        table = self.overview()
        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in self.remarks())
        return table.to_html(index=_is_labelled(table), na_rep="-", escape=True) + remarks


def _is_labelled(table: pd.DataFrame) -> bool:
    return table.index.name is not None or not pd.api.types.is_integer_dtype(table.index)


def reports() -> Any:
    """The one late call into the reports, which know every result and load the drawing libraries."""
    from parkpermit.experiments.reports import entry

    return entry


@cache
def versions() -> dict[str, str]:
    packages = ("numpy", "scipy", "pandas", "pyomo", "casadi", "scikit-learn")
    own = {"python": platform.python_version(), "parkpermit": __version__}
    return own | {name: metadata.version(name) for name in packages}
