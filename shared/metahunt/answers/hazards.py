"""Hazard ratios from releases: which of a fit's rates answer, and whether one ratio will do."""

from dataclasses import replace
from typing import TYPE_CHECKING

from metahunt.answers.queries import functional_of
from metahunt.answers.scales import scales_of
from metahunt.answers.sections.baseline import followed
from metahunt.answers.subject import Subject
from metahunt.answers.words.wording import listed
from metahunt.errors import InputError
from metahunt.method.functionals import Measure
from metahunt.method.model import Model
from metahunt.method.ratios import tangent_at
from metahunt.method.summary.equality import p_of_equality
from metahunt.populations.strata import answer_each
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.analysis.subgroups import GridFunctional
from metahunt.protocol.api import FEWEST_TO_SUMMARISE, FitOptions, SummaryRequest
from metahunt.support.memo import Memo
from metahunt.support.notices import Notice
from metahunt.support.text import quoted

if TYPE_CHECKING:
    from metahunt.answers.fit import Fit

CLEARLY = 0.01  # the level of the test of proportional hazards


def fits_of(fit: "Fit") -> list["Fit"]:
    """Return a fit for each of the model's `hazards`. They keep the doubts about the whole."""
    assert fit.subject.question
    fits, said = [], fit.doubts() + _disproportion(fit.model, fit.subject)
    pairs = zip(fit.model.hazards or (), fit.subject.question.of_hazards(), strict=False)
    for model, asked in pairs:
        found = {"stand_ins": bool(model.sites.stand_ins), "warnings": said, "doubts": said}
        fits.append(
            replace(
                fit,
                subject=Subject.of(asked),
                of_sites=model,
                names=[fit.names[place] for place in model.places or ()],
                found=fit.found.model_copy(update=found),
                options=FitOptions(population=fit.options.population if asked.features else None),
                kept=Memo(16),
                totals=None,
            )
        )
    return fits


def place_of(question: Question, model: Model, is_by_features: bool) -> int:
    """Return which of the model's `hazards` answers, or say why none does."""
    if not question.outcome.hazard_ratio:
        raise InputError(
            "The releases hold no hazard ratio, since the analysis does not set `hazard_ratio = "
            f"true` under [outcome]. Ask for {'a total, or for ' * bool(question.totals)}one of "
            f"the scales {quoted(scales_of(question)[:-1])}.",
            code="no_hazard_ratio",
        )
    if (place := int(is_by_features and bool(question.features))) >= len(model.hazards or ()):
        raise InputError(
            f"A hazard ratio needs {FEWEST_TO_SUMMARISE} sites that had events and two arms, and "
            "there are fewer. Ask for the difference.",
            code="too_few_sites",
        )
    return place


def not_proportional(arms: list[str]) -> list[Notice]:
    return [
        Notice(
            "hazards_not_proportional",
            f"The hazard ratio of {listed(arms)} clearly changes with time (p < {CLEARLY}). So "
            "one ratio is only an average over this follow-up. Give the risks at each time too.",
        )
        for _ in arms[:1]
    ]


def _disproportion(model: Model, subject: Subject) -> list[Notice]:
    """If hazards are proportional, so are the cumulative hazards by each of the times."""
    strata, sites, thin = subject.strata, model.sites, followed(model, subject).thin
    arm_column, time_column = strata.names

    def measured(asked: GridFunctional) -> Measure:
        request = SummaryRequest(functional=asked)
        found = model.asked(functional_of(model, request, subject.points))[1]
        pooled = found.parts(sites.pooled)
        return replace(found, tangent=tangent_at("cumulative_hazard", pooled))

    arms, every = [], [own for own in strata.questions("difference") if own.versus]
    for arm in strata.arms[1:]:
        sides = [(own, own.subgroup or {}) for own in reversed(every)]
        asked = [own for own, at in sides if at[arm_column] == arm and at[time_column] not in thin]
        measures = [own.found for own in answer_each(asked, measured) if own.found]
        if measures and (p_of_equality(sites, measures) or 1) < CLEARLY / (len(strata.arms) - 1):
            arms.append(subject.terms.arm(arm))
    return not_proportional(arms)
