"""What holds for every command: `--with` goes wherever `--set` does, and no option is given two values."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import PurePath
from typing import Any

import typer
from typer.core import TyperCommand

from parkpermit.errors import InputError
from parkpermit.experiments.cli import common


class App(typer.Typer):
    def command(self, name: str | None = None, **how: Any) -> Callable[[Any], Any]:
        add = super().command(name, cls=_Command, **how)

        def add_with_changes(function: Any) -> Any:
            has_sets = "sets" in inspect.signature(function).parameters
            return add(common.options(sets=common.Changes)(function) if has_sets else function)

        return add_with_changes


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The parser itself would keep the last value, and drop the others in silence."""
        first: dict[str, str] = {}
        for option, written in _single_options(self.get_params(ctx), args):
            if not _same(first.setdefault(option, written), written):
                raise InputError(f"'{first[option]}' and '{written}' are both given; keep one of them")
        return super().parse_args(ctx, args)


def _single_options(parameters: Sequence[Any], words: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each use of an option that cannot be repeated: its name, and how it was written."""
    options = {flag: one for one in parameters for flag in (*one.opts, *one.secondary_opts) if flag[0] == "-"}
    rest = iter(words)
    for word in rest:
        if word == "--":
            return
        flag, equals, value = word.partition("=")
        if option := options.get(flag):
            written = flag if option.is_flag else f"{flag} {value if equals else next(rest, '')}"
            if not option.multiple:
                yield option.name, written


def _same(one: str, other: str) -> bool:
    if one == other:
        return True
    value, other_value = one.partition(" ")[2], other.partition(" ")[2]
    with suppress(ValueError):
        return float(value) == float(other_value)
    return bool(value) and PurePath(value) == PurePath(other_value)
