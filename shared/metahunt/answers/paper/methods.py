"""How a paper's tables were made, in words for its methods section."""

from collections.abc import Collection

from metahunt.answers.hazards import CLEARLY
from metahunt.answers.paper.gathering import scales_for
from metahunt.answers.paper.table import Paper
from metahunt.answers.words.wording import as_given
from metahunt.method.options import level


def method_of_tables(paper: Paper, sections: Collection[str]) -> str:
    fit, times, sentences = paper.fit, paper.question.outcome.times or [], []
    has_hazards = "hazard_ratio" in scales_for(fit)
    if has_hazards:
        unit = fit.subject.terms.time_unit
        sentences.append(f"Hazard ratios cover follow-up to {as_given(times[-1])} {unit}.")
    if fit.totals and times:
        sentences += [
            "From the totals, they come from the same model with one baseline for all arms, which "
            "is not stratified by site. We tested proportional hazards by a drift of the log ratio "
            f"with the rank of time, at the level {CLEARLY}."
        ] * has_hazards
        sentences.append(
            "Curves, medians and restricted means come from a life table at up to "
            f"{len(fit.totals.totals.cuts) + 1} cuts of time, with Greenwood's variance. "
            "Censoring was taken to be independent, and competing risks were not allowed for."
        )
    if fit.of_sites and fit.model.hazards:
        sentences.append(
            "Each site set every arm's events against those expected from its own Breslow baseline "
            "hazard. The common effect of those rates is close to Cox's model stratified by site."
        )
        if not fit.totals:
            sentences.append(
                "We tested proportional hazards by comparing the ratios of cumulative hazards at "
                f"the analysis's times, at the level {CLEARLY}."
                if times[1:]
                else "With one time, proportional hazards could not be tested."
            )
    if "subgroups" in sections:
        sentences.append(
            "For a subgroup, the model also had the arm's interaction with that feature, and we "
            "compared its levels by Wald's test."
            if fit.totals
            else "We compared a feature's subgroups within each site, pooled those differences, "
            "and joined their tests by Simes's rule."
        )
        sentences.append(
            "A number was cut near its thirds, and its first band set against its last."
        )
    if sentences or sections:
        sentences.append(
            f"Intervals are {level(paper.alpha)} confidence intervals and tests are two-sided, "
            "with no allowance for their number."
        )
    return " ".join(sentences + [f"We used MetaHunt {fit.origin.software}."] * (not fit.of_sites))
