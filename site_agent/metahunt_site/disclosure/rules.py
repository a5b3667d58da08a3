"""The policy's rules: whether there are enough people for a release, its model and its noise."""

from dataclasses import dataclass

from metahunt.learners.private_ridge import width
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.policy import SMALLEST_GROUP
from metahunt.support.arrays import Mask
from metahunt.support.text import counted
from metahunt_site.disclosure.policy import Policy, Verdict, judge, unchecked

WAIT_FOR_MORE = "Try again when there are more."
NO_ROWS = "no rows were given"
_MOST_PRIVATE_COLUMNS = 500  # each pair of columns has a noisy sum


@dataclass(frozen=True)
class Census:
    """All that the rules know of the rows. `behind` counts the people of each computed covariate.

    `distinct` counts different rows, where those could be a few people's copies.
    """

    rows: int
    people: int
    has_ids: bool
    arms: list[int]
    distinct: int | None
    behind: dict[str, int]


def grid_verdict(manifest: Manifest, policy: Policy) -> Verdict:
    size, most = len(manifest.grid), policy.max_grid_points
    rule, finding = f"a grid of at most {counted(most, 'point')}", f"it has {size:,}"
    return judge(size <= most, rule, finding, "Ask the analyst for a smaller grid.", "analyst")


def times_verdicts(census: Census | None, manifest: Manifest, policy: Policy) -> list[Verdict]:
    if not (count := len(manifest.outcome.times or ())):
        return []
    rule = f"risks at no more than {counted(policy.max_times, 'time')}"
    finding, remedy = f"the analysis has {count}", "Ask the analyst for fewer times."
    verdicts = [judge(count <= policy.max_times, rule, finding, remedy, "analyst")]
    if census and census.has_ids:
        verdicts.append(
            one_row_each(census.rows, census.people, "one row a person, for a risk by a time")
        )
    return verdicts


def people_verdicts(census: Census | None, manifest: Manifest, policy: Policy) -> list[Verdict]:
    in_all, in_arm = at_least(policy.min_people), f"{at_least(policy.min_arm)} in each arm"
    if census is None:
        unseen = [in_all, in_arm] if manifest.treatment else [in_all]
        return [unchecked(rule, NO_ROWS) for rule in unseen]
    found = f"{counted(census.people, 'id')} in " * census.has_ids
    found = f"the data have {found}{counted(census.rows, 'usable row')}"
    verdicts = [judge(census.people >= policy.min_people, in_all, found, WAIT_FOR_MORE)]
    if census.people < policy.min_people:  # the others' remedies would then lead nowhere
        return verdicts
    if manifest.arm_column and manifest.uncertainty and not policy.epsilon:
        served = sum(size >= policy.min_arm for size in census.arms)
        found = f"{served} of {len(census.arms)} arms have them"
        verdicts.append(judge(served > 0, f"{in_arm} that gets values", found, WAIT_FOR_MORE))
    elif manifest.treatment:
        found = f"the {'smallest' if len(census.arms) > 2 else 'smaller'} has {min(census.arms):,}"
        verdicts.append(judge(min(census.arms) >= policy.min_arm, in_arm, found, WAIT_FOR_MORE))
    if census.distinct is not None:
        fewest = min(SMALLEST_GROUP, policy.min_people)
        rule = f"at least {fewest} distinct rows, where no id counts the people"
        remedy = "If the rows are different people, name their id column as `id`."
        found = f"the data have {census.distinct:,}"
        verdicts.append(judge(census.distinct >= fewest, rule, found, remedy, "id"))
    return verdicts


def covariate_verdict(census: Census | None, name: str, policy: Policy) -> Verdict:
    rule = f'{at_least(policy.min_covariate)} behind the covariate "{name}"'
    if census is None:
        return unchecked(rule, NO_ROWS)
    count = census.behind[name]
    return judge(count >= policy.min_covariate, rule, f"it rests on {count:,}", WAIT_FOR_MORE)


def privacy_verdicts(census: Census | None, manifest: Manifest, policy: Policy) -> list[Verdict]:
    """There is no census for a site's own values."""
    if census is None:
        finding, remedy = "the agent cannot noise your own values", "Leave out `values`."
        return [judge(False, "differential privacy", finding, remedy, "values")]
    if barred := manifest.barred_from_privacy():
        finding = f"that does not go with {'; nor '.join(barred)}"
        remedy = "Ask the analyst to do without."
        return [judge(False, "differential privacy", finding, remedy, "analyst")]
    lacking = manifest.lacking_for_privacy()
    columns = sum(map(width, manifest.features.values()))
    if columns > _MOST_PRIVATE_COLUMNS:
        lacking.append(f"a design of at most {_MOST_PRIVATE_COLUMNS} columns")
    one_row = "one row a person, for differential privacy"
    return [
        judge(
            not lacking,
            "declared ranges and a known propensity, for differential privacy",
            f"the analysis lacks {', '.join(lacking)}" if lacking else "the analysis has them",
            "Ask the analyst for an analysis that declares them.",
            "analyst",
        ),
        one_row_each(census.rows, census.people, one_row)
        if census.has_ids
        else unchecked(one_row, "no id column is named"),
        parameters_verdict(1 + columns, census.people, policy),
    ]


def one_row_each(rows: int, n_people: int, rule: str) -> Verdict:
    finding = f"{rows:,} rows hold {people(n_people)}"
    return judge(n_people == rows, rule, finding, "Export one row for each id.")


def terms_verdicts(manifest: Manifest, policy: Policy) -> list[Verdict]:
    """Judge the terms on which totals would be opened. This needs no rows."""
    minimums = vars(manifest.minimums)
    looser = [
        f"`{name}` is {own:,} and not {getattr(policy, name):,}"
        for name, own in minimums.items()
        if own < getattr(policy, name)
    ]
    rule, finding = "totals with minimums as strict as its own", " and ".join(looser)
    remedy = "Ask the analyst for an analysis with those minimums."
    verdicts = [judge(not looser, rule, finding or "the analysis has them", remedy, "analyst")]
    if policy.epsilon:
        remedy = "A site that requires it never contributes, and sends only a release."
        verdicts.append(judge(False, "differential privacy", "totals are exact", remedy))
    return verdicts + times_verdicts(None, manifest, policy)


def follow_up_verdict(is_followed: Mask, manifest: Manifest, policy: Policy) -> Verdict:
    """`is_followed` has an entry a time. Without `uncertainty` there can be no gaps."""
    rule = f"{at_least(policy.min_level)} followed to each time that gets values"
    finding = f"{is_followed.sum()} of {counted(len(is_followed), 'time')} have them"
    remedy = (
        "Check that the time is in the analysis's unit. Try again after longer follow-up, or ask "
        "the analyst for earlier times."
    )
    holds = is_followed.any() if manifest.uncertainty else is_followed.all()
    return judge(bool(holds), rule, finding, remedy)


def events_verdict(
    rarest: int, manifest: Manifest, policy: Policy, *, could_show: bool = False
) -> Verdict:
    """The agent's own models go flat. A site's own model that does not `could_show` the few."""
    is_enough = rarest >= policy.min_events
    where = "there are fewer, and the"
    if manifest.strata:
        where = "in some arm or step there are fewer, and its"
    finding = "there are enough" if is_enough else f"{where} values are {'not ' * could_show}flat"
    remedy = "Leave out `values`, and the agent releases the mean alone."
    return judge(is_enough or not could_show, events_rule(policy), finding, remedy, "values")


def gaps_verdict(gaps: int, n_points: int, policy: Policy) -> Verdict:
    finding = f"{gaps:,} of {counted(n_points, 'grid point')} are gaps"
    remedy = "Ask the analyst to merge levels, or for fewer features."
    rule = f"{level_rule(policy)} that gets a value"
    return judge(gaps < n_points, rule, finding, remedy, "analyst")


def own_gaps_verdict(gaps: int, n_points: int) -> Verdict:
    finding = f"{gaps:,} of {counted(n_points, 'grid point')} are gaps"
    remedy = "Fill in your model's values, or ask the analyst to merge levels."
    return judge(gaps < n_points, "a value at some grid point", finding, remedy)


def leaf_verdict(leaf: int, n_people: int, policy: Policy) -> Verdict:
    is_possible = n_people >= policy.min_leaf
    finding = f"no leaf has fewer than {leaf:,} rows" if is_possible else "the site has fewer"
    return judge(is_possible, leaf_rule(policy), finding, WAIT_FOR_MORE)


def parameters_verdict(
    parameters: int, n_people: int, policy: Policy, *, can_shrink: bool = False
) -> Verdict:
    holds, rule = parameters <= most_parameters(n_people, policy), parameters_rule(policy)
    found = f"the model has {counted(parameters, 'parameter')} for {people(n_people)}"
    if can_shrink:
        way = "Use the learner auto, which shrinks to fit, or ask the analyst for fewer features."
        return judge(holds, rule, found, way)
    remedy = "Ask the analyst for fewer features or confounders."
    return judge(holds, rule, found, remedy, "analyst")


def most_parameters(n_people: int, policy: Policy) -> int:
    return n_people // policy.people_per_parameter


def parameters_rule(policy: Policy) -> str:
    return f"{people(policy.people_per_parameter)} for each parameter"


def leaf_rule(policy: Policy) -> str:
    return f"{at_least(policy.min_leaf)} in each leaf"


def events_rule(policy: Policy) -> str:
    return f"{at_least(policy.min_events)} with the event and without it, or flat values"


def level_rule(policy: Policy) -> str:
    return f"{at_least(policy.min_level)} in each level"


def at_least(number: int) -> str:
    return f"at least {people(number)}"


def people(number: int) -> str:
    return counted(number, "person", "people")
