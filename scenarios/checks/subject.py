"""What every check between the settings and the tables is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.settings import Settings


@dataclass(frozen=True)
class Subject:
    """Settings and tables that are each well formed. `place` says where a dotted key was written."""

    settings: Settings
    tables: Mapping[str, Table]
    place: Callable[[str], str]
    log: InputLog

    def error(self, key: str, message: str) -> None:
        self.log.errors.append(f"{self.place(key)}: {message}")

    def notice(self, message: str) -> None:
        """With no line number, so that it reads the same however the scenario was made."""
        self.log.notices.append(message)

    def words(self, table: str, column: str) -> list[str]:
        """A column's distinct texts. There are none if the table could not be read."""
        held = self.tables.get(table)
        return [text for text in held.factorized(column)[1] if text] if held else []

    @property
    def circles_among_lots(self) -> bool:
        return self.settings.choice.cruising == "circling" and bool(self.words("lots", "kind"))
