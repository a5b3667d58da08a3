"""The templates and the stylesheet that all pages share."""

from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from metahunt.answers.omissions import Omitted, attempt
from metahunt.answers.sections import headline, people
from metahunt.answers.totals.words import WHY_THEY_DIFFER, method_of_totals
from metahunt.answers.words import methods, placing, terms, wording
from metahunt.method.options import level
from metahunt.report.participation import totals_in_words
from metahunt.support.text import counted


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
        "assumptions": methods.assumptions,
        "capitalised": wording.capitalised,
        "counted": counted,
        "describe_people": people.describe_people,
        "figure": wording.figure,
        "fine_print": terms.fine_print,
        "level": level,
        "methods": methods.methods,
        "method_of_totals": method_of_totals,
        "totals_in_words": totals_in_words,
        "p_value": wording.p_value,
        "question_sentence": terms.question_sentence,
        "taken_over": headline.taken_over,
        "about": placing.about,
    }
    environment.globals |= {"attempt": attempt, "why_they_differ": WHY_THEY_DIFFER}
    environment.tests["omitted"] = lambda part: isinstance(part, Omitted)
    return environment


def stylesheet() -> str:
    return files("metahunt.report").joinpath("templates/style.css").read_text("utf-8")


def standalone(page: str, **parts: Any) -> str:
    return templates().get_template(f"{page}.html.jinja").render(parts, style=Markup(stylesheet()))
