"""One HTML file for a result of any kind. It has no script, and fetches nothing."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from parkpermit import storage
from parkpermit.experiments.reports.figures import picture, save_figure
from parkpermit.experiments.reports.first_screen import FirstScreen, first_screen
from parkpermit.experiments.reports.geography import credit_of
from parkpermit.experiments.reports.kinds import analyses, view_of  # noqa: F401  (ours first, so that a user's replace them)
from parkpermit.experiments.reports.latex import write_latex
from parkpermit.experiments.reports.names import in_plain_words
from parkpermit.experiments.reports.plots.style import styled
from parkpermit.experiments.reports.tabular import TitledTable, as_text, numeric_columns
from parkpermit.experiments.reports.templating import filled_in
from parkpermit.progress import stage

_PIXELS_PER_INCH = 125


@dataclass(frozen=True)
class Section:
    heading: str
    text: str = ""
    tables: Mapping[str, TitledTable] = field(default_factory=dict)
    figures: Mapping[str, Figure] = field(default_factory=dict)
    folded: bool = False  # its tables open on a click


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    sections: Sequence[Section]
    notices: Sequence[str] = ()
    credit: str = ""
    beside_map: bool = False  # whether map.html is in its folder
    first_screen: FirstScreen | None = None

    def html(self) -> str:
        return filled_in(
            "report.html",
            report=self,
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
        tables = dict(self.first_screen.tables) if self.first_screen else {}
        for section in self.sections:
            for name, figure in section.figures.items():
                with stage(f"Drawing the figure '{name}'"):
                    save_figure(figure, folder / "figures" / name)
            tables |= {} if section.folded else section.tables
        for name, table in tables.items():
            storage.write_table(table.for_csv(), folder / "tables" / f"{name}.csv")
            write_latex(table.frame, folder / "tables" / f"{name}.tex", f"{table.title}. {table.note}")


@styled()
def figures_of(found: object, period: str | None = None) -> dict[str, Figure]:
    """The figures of a result's report, by name.

    Args:
        found: What `solve`, `compare`, `optimize`, `sweep` or any other analysis returns.
        period: The period to map. By default, that in which most cars are parked.
    """
    return view_of(found, period).figures()


def report_of(found: object, period: str | None = None) -> Report:
    view = view_of(found, period)
    sections = [
        Section("Results", f"{view.text()} {view.grounds()}".strip(), tables=view.tables()),
        Section("Figures", figures=figures_of(found, period)),
        Section("Details", tables=view.details(), folded=True),
    ]
    filled = [section for section in sections if section.tables or section.figures]
    notices, credit, judged = view.notices(), "", view.judged()
    if scenario := getattr(found, "scenario", None):
        notices, credit = in_plain_words(notices, scenario), credit_of(scenario)
    top = first_screen(judged) if judged else None
    return Report(view.title(), view.subtitle(), filled, notices, credit, first_screen=top)


def write_report(found: object, path: str | PathLike[str], period: str | None = None) -> None:
    """Writes a result's report as one HTML file.

    Args:
        found: What `solve`, `compare`, `optimize`, `sweep` or any other analysis returns.
        path: The file to write.
        period: The period to map. By default, that in which most cars are parked.
    """
    storage.write_text(Path(path), report_of(found, period).html())
