"""The sites' profiles together, and an analyst's description of other people, checked."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from metahunt.errors import InputError
from metahunt.protocol.analysis.covariates import Covariate, check_covariates
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.population import People, Spread
from metahunt.protocol.api import Population
from metahunt.protocol.documents.profile import Moments, Profile
from metahunt.protocol.scalars import Between
from metahunt.support.text import label_key, quoted

_RAKINGS = 20
_ROUNDING = 0.0101  # of shares, as in 33%, 33% and 33%
_ALIKE = 0.1  # standard deviations, within which two means are one
Value = TypeVar("Value")


def pool_profiles(profiles: Sequence[Profile]) -> Population | None:
    """A feature's figures are those of the sites that gave any."""
    if not profiles:
        return None
    levels: dict[str, Counter[str]] = {}
    for profile in profiles:
        for name, counts in profile.levels.items():
            levels.setdefault(name, Counter()).update(counts)
    numbers = {}
    for name in dict.fromkeys(name for profile in profiles for name in profile.numbers):
        given = [(p.people, *dict(p.numbers[name]).values()) for p in profiles if name in p.numbers]
        sizes, means, spreads = np.array(given, dtype=np.float64).T
        mean = np.average(means, weights=sizes)
        variance = np.average(spreads**2 + (means - mean) ** 2, weights=sizes)
        numbers[name] = Moments(mean=float(mean), sd=float(np.sqrt(variance)))
    shares = {
        name: {level: count / counts.total() for level, count in counts.items()}
        for name, counts in levels.items()
        if counts.total()
    }
    people = sum(profile.people for profile in profiles)
    return Population(sites=len(profiles), people=people, shares=shares, numbers=numbers)


def as_people(population: Population | None) -> People:
    numbers = population.numbers if population else {}
    return People.model_construct(
        shares=population.shares if population else {},
        numbers={name: Spread.model_construct(**dict(own)) for name, own in numbers.items()},
    )


def changed(known: People, changes: People) -> People:
    """Return the `known` people with some features described anew."""
    numbers = dict(known.numbers)
    for name, own in changes.numbers.items():
        usual = numbers.get(name, own)
        mean, sd = (usual.mean if own.mean is None else own.mean), own.sd
        numbers[name] = own.model_copy(update={"mean": mean, "sd": usual.sd if sd is None else sd})
    return People.model_construct(shares=known.shares | changes.shares, numbers=numbers)


def ends_of(manifest: Manifest, name: str) -> tuple[float, float]:
    """Return the limits of a numeric feature or confounder among the eligible, or infinity."""
    spec = manifest.traits[name]
    low, high = spec.range or (-np.inf, np.inf)
    for column, criterion in manifest.include.items():
        if isinstance(criterion, Between) and label_key(column) == label_key(spec.column or name):
            low = low if criterion.min is None else max(low, criterion.min)
            high = high if criterion.max is None else min(high, criterion.max)
    return low, high


def own_means(manifest: Manifest, target: Mapping[str, float | str]) -> dict[str, float]:
    """Return those of a target's covariates that describe its people's features."""
    specs = manifest.covariates.items()
    return {name: float(target[name]) for name, spec in specs if spec.source in manifest.features}


def checked_targets(
    manifest: Manifest, targets: Sequence[Mapping[str, Any]]
) -> list[dict[str, float | str]]:
    # Targets are not asked for their size, but it is natural to send a site's whole description.
    sizes = {label_key(name) for name, spec in manifest.covariates.items() if spec.row_count}
    checked = []
    for index, target in enumerate(targets):
        own = {n: value for n, value in target.items() if not (sizes and label_key(n) in sizes)}
        checked.append(check_covariates(own, manifest.target_covariates, f"targets[{index}]"))
        check_target(manifest, checked[-1], f"targets[{index}]" if targets[1:] else "The target")
    return checked


def check_target(manifest: Manifest, target: Mapping[str, float | str], who: str) -> None:
    """Refuse means and shares that no people could have."""
    by_source: dict[str, dict[str, float]] = {}
    for name, spec in manifest.covariates.items():
        if spec.source:
            by_source.setdefault(spec.source, {})[name] = float(target[name])
    for source, given in by_source.items():
        fault, values = "", list(given.values())
        if not (levels := manifest.traits[source].levels):
            low, high = _possible_means(manifest, source)
            if not low <= values[0] <= high:
                fault = (
                    f'no people have a mean "{source}" of {values[0]:g}. Give {low:g} to {high:g}'
                )
            elif max(values) - min(values) > 0.01 * abs(values[0]):
                fault = (
                    f'{quoted(given)} are all the mean of "{source}", yet differ. Give one number'
                )
        elif len(given) > 1:
            asked = [(manifest.covariates[name], share) for name, share in given.items()]
            raked = _raked(dict.fromkeys(levels, 1 / len(levels)), asked, 10 * _RAKINGS)
            if any(abs(_share(spec, raked) - share) > _ROUNDING for spec, share in asked):
                fault = (
                    f'no people have all the shares {quoted(given)} of "{source}". Give shares of '
                    "its levels that add up to 1"
                )
        if fault:
            raise InputError(f"{who}: {fault}.", code="invalid_covariate")


def described(
    manifest: Manifest,
    known: People,
    given: People | None,
    means: Mapping[str, float] | None = None,
    *,
    must_agree: bool = True,
    is_whole: bool = True,
) -> People:
    """Return the features that `given` or a target's own `means` describe, checked.

    Where both describe a feature, `given` holds. Unless `known` `is_whole`, it is taken to have
    whatever `given` leaves out.
    """
    given, shares = given or People(), {}
    for name, own in _by_name(given.shares, manifest, has_levels=True).items():
        shares[name] = _shares(manifest, name, own, known.shares.get(name, {}))
    spreads = _by_name(given.numbers, manifest, has_levels=False)
    numbers = dict(spreads)
    stated: dict[str, list[tuple[Covariate, float]]] = {}
    twice: list[tuple[str, float, float, float]] = []
    for name, value in (means or {}).items():
        spec = manifest.covariates[name]
        if found := _figure(spec, shares, numbers, known):
            twice.append((name, value, *found))
        else:
            stated.setdefault(spec.source or "", []).append((spec, value))
    for name, values in stated.items():
        if name in known.shares:
            shares[name] = _raked(known.shares[name], values, _RAKINGS)
        elif name in known.numbers or name in numbers:
            numbers[name] = numbers.get(name, Spread()).model_copy(update={"mean": values[-1][1]})
    for name in spreads:
        spread, usual = numbers[name], known.numbers.get(name)
        if is_whole or spread.mean is not None:
            _check_spread(manifest, name, spread, usual if is_whole else spread)
    for figures in twice if must_agree else ():  # last, since an impossible figure says more
        _check_agreement(manifest, *figures, given.count)
    return People.model_construct(shares=shares, numbers=numbers)


def _by_name(
    given: Mapping[str, Value], manifest: Manifest, *, has_levels: bool
) -> dict[str, Value]:
    names = [name for name, own in manifest.features.items() if bool(own.levels) == has_levels]
    return _as_spelt(given, names, "feature with levels" if has_levels else "numeric feature")


def _as_spelt(given: Mapping[str, Value], names: list[str], kind: str) -> dict[str, Value]:
    spellings = {label_key(name): name for name in names}
    if unknown := [name for name in given if label_key(name) not in spellings]:
        raise _impossible(f'"{unknown[0]}" is no {kind}. Give any of {quoted(names) or "none"}')
    if len(found := {spellings[label_key(name)]: own for name, own in given.items()}) < len(given):
        raise _impossible(f"it describes one {kind} twice. Give each once")
    return found


def _shares(
    manifest: Manifest, name: str, given: Mapping[str, float], usual: Mapping[str, float]
) -> dict[str, float]:
    """The levels that were left out divide the rest as usual."""
    label, levels = manifest.labels.get(name, name), manifest.features[name].levels or []
    shares = _as_spelt(given, levels, f'level of "{label}"')
    rest = {level: usual.get(level, 0) + 1e-9 for level in levels if level not in shares}
    if (left := 1 - sum(shares.values())) < -_ROUNDING or (left > _ROUNDING and not rest):
        raise _impossible(f'the shares of "{label}" add up to {1 - left:.0%}. Let them make 100%')
    shares |= {level: max(left, 0) * own / sum(rest.values()) for level, own in rest.items()}
    return {level: shares[level] / sum(shares.values()) for level in levels}


def _check_spread(manifest: Manifest, name: str, spread: Spread, usual: Spread | None) -> None:
    label, (low, high) = manifest.labels.get(name, name), _possible_means(manifest, name)
    mean = usual.mean if usual and spread.mean is None else spread.mean
    if mean is None or (spread.sd is None and not usual):
        raise _impossible(f'the sites did not describe "{label}". Give both its mean and its sd')
    if not low <= mean <= high:
        raise _impossible(f'the mean of "{label}" is {mean:g}. Give one from {low:g} to {high:g}')
    if (spread.sd or 0) > 1.001 * (most := np.sqrt((mean - low) * (high - mean))):
        raise _impossible(
            f'"{label}" lies between {low:g} and {high:g}, so with a mean of {mean:g} its standard '
            f"deviation cannot be {spread.sd:g}. Give at most {most:.3g}"
        )


def _possible_means(manifest: Manifest, name: str) -> tuple[float, float]:
    """Where no range was declared, nobody is farther from the grid than it is wide."""
    low, high = ends_of(manifest, name)
    if not manifest.traits[name].range and (cells := manifest.grid.points.get(name)):
        least, most = float(min(cells)), float(max(cells))
        if least < most:
            return max(low, 2 * least - most), min(high, 2 * most - least)
    return low, high


def _figure(
    spec: Covariate,
    shares: Mapping[str, dict[str, float]],
    numbers: Mapping[str, Spread],
    known: People,
) -> tuple[float, float] | None:
    """Return a covariate's value among the described people, and its sd, if they have one."""
    if (name := spec.source or "") in shares:
        return (share := _share(spec, shares[name])), max(np.sqrt(share * (1 - share)), 0.1)
    if (own := numbers.get(name)) is None or own.mean is None:
        return None
    return own.mean, own.sd or known.numbers.get(name, own).sd or 0.0


def _check_agreement(
    manifest: Manifest, name: str, stated: float, found: float, sd: float, count: int | None
) -> None:
    """A sample of the target's people may miss its mean by chance."""
    if abs(stated - found) > sd * (_ALIKE + (3 / np.sqrt(count) if count else 0)) + 1e-9:
        label = manifest.labels.get(name, name)
        raise _impossible(
            f'the target has "{label}" = {stated:g}, but the people described for it have '
            f"{found:.3g}. Give the same figure in both places"
        )


def _share(spec: Covariate, shares: Mapping[str, float]) -> float:
    return sum(share for level, share in shares.items() if spec.counts(level))


def _raked(
    shares: dict[str, float], given: list[tuple[Covariate, float]], rounds: int
) -> dict[str, float]:
    """Scale the levels' shares until they agree with each `share_of` that a target gives."""
    raked = np.array(list(shares.values()))
    marks = [(np.array(list(map(spec.counts, shares))), share) for spec, share in given]
    for counted, share in marks * rounds:
        raked = raked + 1e-9
        inside, outside = raked[counted].sum(), raked[~counted].sum()
        raked *= np.where(counted, share / inside, (1 - share) / outside)
    return dict(zip(shares, raked.tolist(), strict=True))


def _impossible(cause: str) -> InputError:
    return InputError(f"The population cannot exist: {cause}.", code="invalid_population")
