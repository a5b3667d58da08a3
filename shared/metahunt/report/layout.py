"""The templates and the stylesheet that all pages share."""

from functools import cache
from importlib.resources import files

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from metahunt.method.options import level
from metahunt.report import people, wording
from metahunt.text import counted


@cache
def templates(*packages: str) -> Environment:
    """Return the report's templates, and those of further packages that build on them."""
    loaders = [PackageLoader(package) for package in ("metahunt.report", *packages)]
    environment = Environment(
        loader=ChoiceLoader(loaders),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "as_given": wording.as_given,
        "counted": counted,
        "describe_people": people.describe_people,
        "figure": wording.figure,
        "functional_name": wording.functional_name,
        "level": level,
        "precision": wording.precision,
        "question_sentence": wording.question_sentence,
    }
    return environment


def stylesheet() -> str:
    return files("metahunt.report").joinpath("templates/style.css").read_text("utf-8")
