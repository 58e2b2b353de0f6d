"""A result that has no view of its own: what it prints, and then its tables."""

from parkpermit.experiments.reports.contents import first_rows
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.experiments.reports.view import View, register_view
from parkpermit.results import BaseResult


@register_view(BaseResult)
class AnyResultView(View[BaseResult]):
    def subtitle(self) -> str:
        return type(self.found).__name__

    def text(self) -> str:
        notices = self.notices()
        return " ".join(remark for remark in self.found.remarks() if remark not in notices)

    def tables(self) -> dict[str, TitledTable]:
        overview = self.found.overview()
        return {"overview": first_rows("Overview", overview)} if overview.size else {}

    def details(self) -> dict[str, TitledTable]:
        return {name: first_rows(name, table) for name, table in self.found.tables().items()}
