"""Exactly what a release holds, in words and as a picture, for the commands and the page."""

import math
import statistics
import textwrap

import numpy as np

from metahunt.answers.words.terms import Terms
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.question import Feature
from metahunt.protocol.documents.profile import Profile
from metahunt.protocol.documents.release import Release
from metahunt.report.figures.canvas import BLUE, Figure, plain
from metahunt.support.text import counted
from metahunt_site.agent import Review


def subject(manifest: Manifest) -> str:
    """Use the pages' words. An analyst's label must not hide from the operator what is read."""
    terms, outcome, treatment = Terms.of(manifest), manifest.outcome, manifest.treatment
    what = f"the {terms.measure}" + f' (column "{outcome.column}")' * bool(outcome.label)
    what = f"{what} {terms.by(*outcome.times) if outcome.times else terms.per}".strip()
    if treatment and terms.is_effect:
        return f'the effect of "{treatment.column}" on {what}'
    return f'{what} in each arm of "{treatment.column}"' if treatment else what


def standard_errors(release: Release) -> list[float]:
    """One a grid point, or none without curves."""
    return [math.hypot(*point) for point in zip(*release.errors or (), strict=True)]


def fields_of(review: Review) -> dict[str, str]:
    """Describe each field of the release, under its name in the signed document."""
    release = review.release
    covariates = [f"{name} = {_exact(value)}" for name, value in release.covariates.items()]
    covariates += [f"{name} with noise" for name in review.undrawn[1:]]
    fields = {
        "site": release.site,
        "analysis": release.analysis,
        "manifest_digest": release.manifest_digest,
        "sequence": str(release.sequence),
        "covariates": ", ".join(covariates) or "none",
        "values": _values(review),
    }
    if release.errors is not None:
        fields["errors"] = _errors(release)
    if hazards := release.hazards:
        fields["hazards"] = (
            "for a hazard ratio: each arm's events over those expected at this site"
            f"{', also by the features' * (len(hazards) > 1)}, with error curves. They tell as "
            f"much as {hazards[0].events:g} events would."
        )
    if release.epsilon:
        size = f"{release.profile.people:,}" if release.profile else "the number of"
        fields["profile"] = f"{size} people, with noise"
        fields["epsilon"] = _exact(release.epsilon)
    elif release.profile:
        fields["profile"] = _profile(release.profile)
    return fields


def _values(review: Review) -> str:
    known = [value for value in review.release.values if value is not None]
    extent = f"from {_rounded(min(known))} to {_rounded(max(known))}" if known else "with noise"
    points = counted(len(review.manifest.grid), "grid point")
    text = f"{subject(review.manifest)} at {points}, {extent}"
    low, high = review.manifest.bounds or (-math.inf, math.inf)
    if not all(low <= value <= high for value in known):
        text += " (not clipped to its range, since that would bias the result)"
    if gaps := len(review.release.values) - len(known):
        text += f". It has {counted(gaps, 'gap')}, where the site gives no value."
    return text


def _errors(release: Release) -> str:
    if not release.errors:
        return "none, since only the agent's own learners without noise give error curves"
    pairs = zip(standard_errors(release), release.values, strict=True)
    typical = statistics.median(error for error, value in pairs if value is not None)
    return (
        f"{counted(len(release.errors), 'random curve')}, whose spread tells how uncertain the "
        f"values are. A typical value's standard error is {_rounded(float(f'{typical:.2g}'))}."
    )


def _profile(profile: Profile) -> str:
    parts = [f"who is here, rounded: {profile.people:,} people"]
    for name, counts in profile.levels.items():
        parts.append(f"{name}: {', '.join(f'{n:,} {level}' for level, n in counts.items())}")
    for name, moments in profile.numbers.items():
        parts.append(f"{name}: mean {_exact(moments.mean)}, sd {_exact(moments.sd)}")
    if profile.poor_overlap:  # first, since a long profile is cut short
        parts.insert(0, "poor_overlap: the arms overlap poorly here")
    return "; ".join(parts)


def _exact(value: float | str) -> str:
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


def _rounded(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


def picture_of(review: Review) -> Figure:
    """Draw every value against each feature. Nothing is averaged, so that a spike shows."""
    import matplotlib.figure

    manifest, values = review.manifest, np.array(review.release.values, float)
    errors = np.array(standard_errors(review.release))
    drawn_against = manifest.grid_columns or {"everyone": Feature()}
    columns = min(len(drawn_against), 3)
    rows = -(-len(drawn_against) // columns)
    figure = matplotlib.figure.Figure(
        figsize=(3.6 * columns + 1, 2.8 * rows + 0.4), layout="constrained"
    )
    grid = manifest.grid.as_numbers(manifest.grid_columns)
    for number, (name, feature) in enumerate(drawn_against.items()):
        axes = figure.add_subplot(rows, columns, number + 1)
        places = grid[:, number] if grid.size else np.zeros(1)
        if len(errors):
            axes.vlines(places, values - errors, values + errors, color="0.85", linewidth=0.8)
        axes.plot(places, values, ".", color=BLUE, alpha=0.6)
        if feature.levels:
            words = manifest.level_labels.get(name, {}).values() or feature.levels
            gaps = set(places) - set(places[~np.isnan(values)])
            labels = [plain(word) + "\n(gap)" * (n in gaps) for n, word in enumerate(words)]
            axes.set_xticks(range(len(labels)), labels)
            axes.set_xlim(-0.5, len(labels) - 0.5)
        axes.set_xlabel(plain(manifest.labels.get(name, name)))
        axes.spines[["top", "right"]].set_visible(False)
    title = textwrap.fill(plain(f"What would leave: {subject(manifest)}", 200), 45 * columns)
    figure.suptitle(title + "\nGrey lines reach one standard error." * bool(len(errors)), size=10)
    return figure
