"""One HTML file for a result of any kind. It has no script, and fetches nothing."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata, resources
from os import PathLike
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from parkpermit import storage
from parkpermit.experiments.reports.figures import picture, save_figure
from parkpermit.experiments.reports.kinds import view_of
from parkpermit.experiments.reports.latex import write_latex
from parkpermit.experiments.reports.plots.style import styled
from parkpermit.experiments.reports.tabular import Table, as_text, numeric_columns

_PIXELS_PER_INCH = 125


@dataclass(frozen=True)
class Section:
    heading: str
    text: str = ""
    tables: Mapping[str, Table] = field(default_factory=dict)
    figures: Mapping[str, Figure] = field(default_factory=dict)
    folded: bool = False  # its tables open on a click


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    sections: Sequence[Section]
    notices: Sequence[str] = ()

    def html(self) -> str:
        page = (
            resources.files("parkpermit.experiments.reports")
            .joinpath("templates/report.html")
            .read_text("utf-8")
        )
        engine = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
        return engine.from_string(page).render(
            report=self,
            version=metadata.version("parkpermit"),
            as_text=as_text,
            numeric_columns=numeric_columns,
            image=lambda figure: (
                "data:image/svg+xml;base64," + b64encode(picture(figure, "svg", 200)).decode()
            ),
            pixels=lambda figure: round(_PIXELS_PER_INCH * figure.get_figwidth()),
        )

    def write(self, folder: Path) -> None:
        """report.html, with each figure as PDF and PNG and each open table as CSV and LaTeX."""
        storage.write_text(folder / "report.html", self.html())
        for section in self.sections:
            for name, figure in section.figures.items():
                save_figure(figure, folder / "figures" / name)
            for name, table in ({} if section.folded else section.tables).items():
                storage.write_table(table.for_csv(), folder / "tables" / f"{name}.csv")
                write_latex(table.frame, folder / "tables" / f"{name}.tex", f"{table.title}. {table.note}")


@styled()
def figures_of(found: object) -> dict[str, Figure]:
    """The figures of a result's report, by name.

    Args:
        found: What `solve`, `compare`, `optimize`, `sweep` or any other analysis returns.
    """
    return view_of(found).figures()


def report_of(found: object) -> Report:
    view = view_of(found)
    sections = [
        Section("Results", view.text(), tables=view.tables()),
        Section("Figures", figures=figures_of(found)),
        Section("Details", tables=view.details(), folded=True),
    ]
    filled = [section for section in sections if section.tables or section.figures]
    return Report(view.title(), view.subtitle(), filled, view.notices())


def write_report(found: object, path: str | PathLike[str]) -> None:
    """Writes a result's report as one HTML file.

    Args:
        found: What `solve`, `compare`, `optimize`, `sweep` or any other analysis returns.
        path: The file to write.
    """
    storage.write_text(Path(path), report_of(found).html())
