"""The checks in their order, and their words. A site that is named takes no part in later ones."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from metahunt.answers.doubts.copies import copies
from metahunt.answers.doubts.mirrors import reversed_sites, swapped_sites
from metahunt.answers.doubts.others import typical
from metahunt.answers.doubts.outliers import outlying_risks, outlying_sizes
from metahunt.answers.doubts.readings import Reading, combined
from metahunt.answers.doubts.units import (
    Column,
    outcome_column,
    rescaled_features,
    rescaled_outcomes,
)
from metahunt.method.sites.checks import SiteNotice, Sites
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.documents.profile import Profile
from metahunt.support.arrays import Array, Mask
from metahunt.support.notices import Notice

Findings = Iterator[tuple[int, Notice]]
_MOST_SAID = 10
_MIRRORED, _FAR = "looks like the others' mirror image, with", "lies far from all others, with"
_REMEDY = (
    "The summary still gives the site its full weight. Have it check its data, and submit again or "
    "withdraw. Then fit again."
)


def wrong_sites(
    sites: Sites,
    by_time: list[dict[str, Reading]],
    names: Sequence[str],
    question: Question | None,
    profiles: Sequence[Profile | None],
) -> list[Notice]:
    if not by_time:
        return []
    among, doubts = np.ones(len(sites.functions), bool), list[Notice]()
    checks = (
        _of_copies(by_time[-1], profiles, names),
        _of_features(sites, question, profiles, among),
        _of_outcomes(sites, by_time, question, profiles, among),
    )
    for check in checks:
        for site, finding in check:  # each check is lazy, and so sees `among` as it is by then
            among[site] = False
            text = f"The {_site(site, names)} {finding} {_REMEDY}"
            doubts.append(SiteNotice(finding.code, text).about(site))
    if len(doubts) > _MOST_SAID:
        more = f"{len(doubts) - _MOST_SAID} more sites look wrong, or the sites are of two kinds."
        text = f"{more} See to those named, and fit again."
        return [*doubts[:_MOST_SAID], Notice("many_wrong_sites", text)]
    return doubts


def _of_copies(
    arms: dict[str, Reading], profiles: Sequence[Profile | None], names: Sequence[str]
) -> Findings:
    for first, second in copies(list(arms.values()), profiles):
        twin = f"the {_site(first, names)}"
        text = (
            f"agrees with {twin} more closely than different people would. One of them "
            "probably answered from the other's file, so those people count twice."
        )
        yield second, Notice("copied_site", text)


def _of_features(
    sites: Sites, question: Question | None, profiles: Sequence[Profile | None], among: Mask
) -> Findings:
    columns = _described(sites, question, profiles) if question else {}
    for name, column in columns.items():
        for site in rescaled_features(column, among, len(columns)):
            text = (
                f'has {_beside_others(column, site, among)} in "{name}". That column is '
                "probably in other units, unless its people are of another kind."
            )
            yield site, Notice("other_units", text)


def _described(
    sites: Sites, question: Question, profiles: Sequence[Profile | None]
) -> dict[str, Column]:
    """Return the numeric features by their profiles, or failing those by `mean_of` covariates."""
    found, unknown = {}, np.full(len(sites.functions), np.nan)
    for name, means in zip(sites.encoding.columns, sites.covariates.T, strict=True):
        if (spec := question.covariates.get(name)) and spec.mean_of in question.features:
            found[spec.mean_of] = Column(means, np.zeros(len(means)), unknown, unknown, sites.sizes)
    for name in question.features:
        given = [own and own.numbers.get(name) for own in profiles]
        if any(given) and sites.sizes is not None:
            means, sds = np.array([(own.mean, own.sd) if own else (np.nan,) * 2 for own in given]).T
            found[name] = Column(means, sds**2 / sites.sizes, sds, 1 / sites.sizes, sites.sizes)
    return found


def _of_outcomes(
    sites: Sites,
    by_time: list[dict[str, Reading]],
    question: Question | None,
    profiles: Sequence[Profile | None],
    among: Mask,
) -> Findings:
    arms = by_time[-1]
    mean, outcome = combined(list(arms.values())), outcome_column(list(arms.values()))
    is_effect = bool(question and question.estimand == "cate")
    is_rate = bool(question and question.outcome.kind == "rate")
    is_event = bool(question and question.outcome.is_risk)
    is_risk = not is_effect and (is_event or sites.bounds == (0, 1))

    if not (is_event or is_risk):
        # Poor overlap also makes errors large.
        fair = np.array([not (own and own.poor_overlap) for own in profiles] or True)
        outcome.spreads[~fair] = np.nan
        units = "outcome or its exposure" if is_rate else "outcome"
        for site in rescaled_outcomes(outcome, among, is_effect=is_effect, is_rate=is_rate):
            seen = _beside_others(outcome, site, among)
            text = f"has {seen}. Its {units} is probably in other units."
            yield site, Notice("other_units", text)

    # A column of 0 and 1 need not have been declared as an event.
    is_out_of_range = (np.abs(mean.level.values - 0.5) > 0.55).any()
    could_be_risk = not (is_effect or is_rate or is_out_of_range)
    if is_risk or (could_be_risk and not typical(outcome.spreads, among) > 1):
        for site in reversed_sites(mean, among):
            seen = _level("a risk", mean.surest_level.values, site, among)
            text = f"{_MIRRORED} {seen}. Its event is probably coded the wrong way round."
            yield site, Notice("reversed_event", text)

    effects = {
        f' of "{later}" against "{earlier}"': combined([arms[later], arms[earlier]], [1, -1])
        for earlier, later in combinations(arms, 2)
    }
    if is_effect or not (question or effects or is_risk):
        effects = {"": mean}
    for which, effect in effects.items():
        what = f"an effect{which}" if question or which else "a mean"
        for site in swapped_sites(effect, among, len(effects)):
            seen = _level(what, effect.surest_level.values, site, among)
            cause = "Its arms are probably swapped, or its outcome is coded the wrong way round."
            yield site, Notice("swapped_arms", f"{_MIRRORED} {seen}. {cause}")

    if is_risk:
        for at_time in reversed(by_time):
            risks = combined(list(at_time.values()))
            for site in outlying_risks(risks, among, len(by_time)):
                seen = _level("a risk", risks.level.values, site, among)
                times = ", or its times in other units" * bool(question and question.outcome.time)
                text = f"{_FAR} {seen}. Its event may be reversed or defined otherwise{times}."
                yield site, Notice("outlying_site", text)
    elif not is_effect and outcome.is_a_size(among):
        for site in outlying_sizes(mean, among):
            seen = _level("a rate" if is_rate else "a mean", mean.level.values, site, among)
            text = f"{_FAR} {seen}. Its outcome may be in other units, or defined otherwise."
            yield site, Notice("outlying_site", text)


def _site(site: int, names: Sequence[str]) -> str:
    return f'site "{names[site]}"' if names else f"site at place {site} (from 0)"


def _level(what: str, numbers: Array, site: int, among: Mask) -> str:
    usual = typical(numbers, among & (np.arange(len(among)) != site))
    own, others = (f"{float(f'{number:.3g}'):,g}" for number in (numbers[site], usual))
    return f"{what} of {own} (others: {others})"


def _beside_others(column: Column, site: int, among: Mask) -> str:
    parts = {"a mean": column.means, "a spread among people": column.spreads}
    known = (what for what, numbers in parts.items() if np.isfinite(numbers[site]))
    return " and ".join(_level(what, parts[what], site, among) for what in known)
