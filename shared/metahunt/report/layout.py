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
from metahunt.report.participation import totals_on_a_page
from metahunt.support.text import counted

_POLICY_SETTINGS = {
    "min_people": "Fewest people",
    "min_arm": "Fewest in an arm",
    "min_level": "Fewest with a code",
    "min_leaf": "Fewest in a tree's leaf",
    "min_covariate": "Fewest behind a covariate",
    "min_difference": "Fewest between two answers",
    "min_events": "Fewest events",
    "people_per_parameter": "People for each parameter",
    "max_grid_points": "Most grid points",
    "max_times": "Most times",
    "epsilon": "Differential privacy's ε",
}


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
        "totals_on_a_page": totals_on_a_page,
        "p_value": wording.p_value,
        "question_sentence": terms.question_sentence,
        "taken_over": headline.taken_over,
        "about": placing.about,
        "with_code": _with_code,
    }
    environment.globals |= {"attempt": attempt, "why_they_differ": WHY_THEY_DIFFER}
    environment.globals |= {"typed": {}, "faults": {}, "policy_settings": _POLICY_SETTINGS}
    environment.tests["omitted"] = lambda part: isinstance(part, Omitted)
    return environment


def _with_code(text: str) -> Markup:
    """Messages put names of settings and commands between backticks."""
    parts = enumerate(str(text).split("`"))
    return Markup().join(
        Markup("<code>{}</code>").format(own) if n % 2 else own for n, own in parts
    )


def stylesheet() -> str:
    return files("metahunt.report").joinpath("templates/style.css").read_text("utf-8")


def standalone(page: str, **parts: Any) -> str:
    return templates().get_template(f"{page}.html.jinja").render(parts, style=Markup(stylesheet()))
