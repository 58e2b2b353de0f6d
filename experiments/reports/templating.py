"""The pages' templates. Whatever is filled in stays text."""

from importlib import metadata, resources

from jinja2 import Environment, StrictUndefined


def source_of(name: str) -> str:
    return resources.files("parkpermit.experiments.reports").joinpath("templates", name).read_text("utf-8")


def filled_in(name: str, **values: object) -> str:
    engine = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    engine.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return engine.from_string(source_of(name)).render(version=metadata.version("parkpermit"), **values)
