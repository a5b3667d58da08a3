"""The data dictionary: one page that tells a site what to prepare, and what would leave."""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from metahunt.answers.words.wording import as_given, listed
from metahunt.protocol.analysis.covariates import Covariate
from metahunt.protocol.analysis.feature import source_columns, source_places
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.policy import FEWEST_PEOPLE, SMALLEST_GROUP
from metahunt.protocol.analysis.question import Feature
from metahunt.protocol.scalars import Between
from metahunt.report.layout import stylesheet, templates
from metahunt.support.text import label_key

_LEFT_OUT = "person left out"


@dataclass(frozen=True)
class Entry:
    """A column, or a fact about the site. It has `levels`, or else holds a number."""

    name: str
    label: str | None
    levels: list[str] | None
    values: str
    role: str = ""
    if_missing: str = ""


def render_dictionary(manifest: Manifest, policy: Mapping[str, Any] | None = None) -> str:
    """Without a site's `policy`, it gives the default one, as this analysis tightens it."""
    asked = dict(manifest.policy or ())
    usual = {"min_people": FEWEST_PEOPLE, "min_arm": SMALLEST_GROUP, "min_level": SMALLEST_GROUP}
    usual = {name: max(least, asked.get(name) or 0) for name, least in usual.items()}
    return (
        templates()
        .get_template("dictionary.html.jinja")
        .render(
            style=Markup(stylesheet()),
            manifest=manifest,
            policy=policy or {"epsilon": None} | asked | usual,
            criteria={name: _criterion(own) for name, own in manifest.include.items()},
            columns=list(columns_of(manifest)),
            stated=(stated := stated_covariates(manifest)),
            flags="".join(f" --covariate {shlex.quote(own.name)}=…" for own in stated),
            computed=[_computed(spec) for spec in manifest.covariates.values() if spec.computed],
        )
    )


def stated_covariates(manifest: Manifest) -> list[Entry]:
    stated = ((name, spec) for name, spec in manifest.covariates.items() if not spec.computed)
    return [Entry(name, spec.label, spec.levels, _values(spec)) for name, spec in stated]


def columns_of(manifest: Manifest) -> Iterator[Entry]:
    manifest = manifest.in_totals
    labels, outcome, treatment = manifest.labels, manifest.outcome, manifest.treatment

    def entry(name: str, role: str, note: str = "") -> Entry:
        spec = manifest.columns[name]
        values = ". ".join(filter(None, [_values(spec), note]))
        return Entry(name, labels.get(name), spec.levels, values, role, _LEFT_OUT)

    unit = f", in {outcome.time_unit}" if outcome.time_unit else "; not a date"
    event = outcome.event or (outcome.levels and outcome.levels[1:])
    note = (
        f"The event is {_criterion(event, manifest.level_labels.get(outcome.column))}."
        if event
        else ""
    )
    yield entry(outcome.column, "outcome", note)
    if outcome.time:
        times = listed(map(as_given, outcome.times or ()))
        note = f"The time to the event, or else to the last contact{unit}. Risks are by {times}."
        yield entry(outcome.time, "time", note)
    if outcome.exposure:
        yield entry(outcome.exposure, "exposure", f"The time at risk, above 0{unit}.")
    if treatment:
        control = _criterion(treatment.levels[:1], manifest.level_labels.get(treatment.column))
        yield entry(treatment.column, "treatment", f"The control is {control}.")
    criteria = set(map(label_key, manifest.include))
    further = manifest.totals.features if manifest.totals else {}
    readers = list(zip(source_places(traits := manifest.traits), traits.items(), strict=True))
    for place, (column, spec) in enumerate(source_columns(traits).items()):
        own = dict(reader for at, reader in readers if at == place)
        is_summed_only = not manifest.has_releases or own.keys() <= further.keys()
        is_needed = manifest.complete_cases or label_key(column) in criteria
        yield Entry(
            column,
            spec.label or next((each.label for each in own.values() if each.label), None),
            spec.levels,
            ". ".join(filter(None, [_values(spec), *(_made(*each) for each in own.items())])),
            "feature" if own.keys() & {*manifest.features, *further} else "confounder",
            _LEFT_OUT if is_needed else "counted as blank" if is_summed_only else "site's average",
        )
    declared = set(map(label_key, manifest.columns))
    for name, criterion in manifest.include.items():
        if label_key(name) not in declared:
            values = "A number" if isinstance(criterion, Between) else "Any word or code"
            values += f". Included if {_criterion(criterion)}."
            yield Entry(name, None, None, values, "eligibility", _LEFT_OUT)


def _values(spec: Feature | Covariate) -> str:
    if spec.levels:
        return ""
    return f"A number from {' to '.join(map(as_given, spec.range))}" if spec.range else "A number"


def _made(name: str, spec: Feature) -> str:
    if not spec.cuts:
        return f"Results call it {name}" if spec.column and spec.column != name else ""
    bands = (
        band if band == level else f"{band} (“{level}”)"
        for band, level in zip(spec.bands, spec.levels or (), strict=True)
    )
    return f"Give the number itself. The program cuts it into {name}: {'; '.join(bands)}"


def _criterion(criterion: Between | list[str], labels: Mapping[str, str] | None = None) -> str:
    if isinstance(criterion, list):
        words = {level: f" ({label})" for level, label in (labels or {}).items()}
        return " or ".join(f"“{level}”{words.get(level, '')}" for level in criterion)
    ends = {"at least": criterion.min, "at most": criterion.max}
    return " and ".join(f"{word} {as_given(end)}" for word, end in ends.items() if end is not None)


def _computed(spec: Covariate) -> str:
    for column, levels in (spec.share_of or {}).items():
        return f"the share whose {column} is {_criterion(levels)}"
    return f"the mean of {spec.mean_of}" if spec.mean_of else "the number of people"
