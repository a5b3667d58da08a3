"""Which sites a total may rest on, so that no difference of two answers shows a few of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from metahunt.support.text import counted
from metahunt.totals.choice import Minimums

MOST_LOSS = 0.05  # of the people, unless the trustee's operator accepts more
_SMALL_SITE, _MUCH = 30, 0.25


@dataclass(frozen=True)
class Note:
    """What a site tells the trustee. `people` is by arm, and `name` stands for this contribution.

    `earlier` has, by such a name, how many people came or went, how many differ in any way, and
    whether the outcome is the same.
    """

    name: str
    people: list[int]
    has_released: bool
    earlier: dict[str, tuple[int, int, bool]] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return sum(self.people)


Notes = Mapping[str, Note]


@dataclass(frozen=True)
class Earlier:
    """A total that has been opened. `has_this_outcome` goes by the manifests' names for it."""

    analysis: str
    notes: Notes
    has_this_outcome: bool


def with_weight(notes: Notes, is_weighted: bool) -> Notes:
    """Where arms are compared within sites, a site that lacks one has no weight."""
    return {site: note for site, note in notes.items() if all(note.people) or not is_weighted}


def shortfall(notes: Notes, least: Minimums, is_weighted: bool) -> str | None:
    """Say what the sites lack. The largest one does not count, since it could subtract itself."""
    counting = list(with_weight(notes, is_weighted).values())
    by_arm = list(zip(*(note.people for note in counting), strict=True))
    if (fewest := min((sum(map(bool, own)) for own in by_arm), default=0)) < least.min_sites:
        where = " with people in every arm" if is_weighted else " in each arm" * (len(by_arm) > 1)
        return f"{least.min_sites} sites{where}, and there are {fewest}"
    sizes = [note.size for note in counting]
    if (rest := sum(sizes) - max(sizes)) < least.min_people:
        return f"{least.min_people} people outside the largest site, and there are {rest}"
    if (rest := min(sum(own) - max(own) for own in by_arm)) < least.min_arm:
        return f"{least.min_arm} people in each arm outside its largest site, and one has {rest}"
    return None


def weightless(notes: Notes, is_weighted: bool) -> int:
    return sum(notes[site].size for site in notes.keys() - with_weight(notes, is_weighted).keys())


def is_clustered(notes: Notes) -> bool:
    alone = (own.size for own in notes.values() if max(own.people) == own.size and own.people[1:])
    return 2 * sum(alone) > sum(own.size for own in notes.values())


def rests_on_small_sites(notes: Notes, is_weighted: bool) -> bool:
    """A small site's own model of the arms leaves some of its confounding in."""
    sizes = [own.size for own in with_weight(notes, is_weighted).values()]
    return is_weighted and sum(own for own in sizes if own < _SMALL_SITE) > _MUCH * sum(sizes)


def too_close(ours: Notes, earlier: Earlier, least: Minimums, is_weighted: bool) -> str | None:
    """Say by how little two totals differ, if by too little. Sites without weight hide nobody."""
    counting = with_weight(ours, is_weighted), with_weight(earlier.notes, is_weighted)
    for sites, *people in (_apart(ours, earlier.notes), _apart(*counting)):
        few = [own for own in people if 0 < own < least.min_difference]
        if few or 0 < sites < least.min_sites:
            return (
                f'The total would differ from that of "{earlier.analysis}" by only '
                f"{counted(sites, 'site')} and {counted(min(few or people), 'person', 'people')}."
            )
    return None


def is_repeat(ours: Notes, earlier: Earlier, least: Minimums) -> bool:
    """Say if the outcome's column was opened for the same people, or for all but a few."""
    both = ours.keys() & earlier.notes.keys()
    by_sites = any(told[2] for site in both if (told := _told(ours[site], earlier.notes[site])))
    is_same = earlier.has_this_outcome or by_sites
    return is_same and _apart(ours, earlier.notes)[1] < least.min_difference


def _apart(ours: Notes, theirs: Notes) -> tuple[int, int, int]:
    """Return the sites on one side alone, the people who came or went, and all who differ."""
    alone = [(ours.get(site) or theirs[site]).size for site in ours.keys() ^ theirs.keys()]
    moved, changed, is_unsure = sum(alone), sum(alone), False
    for one, other in ((ours[site], theirs[site]) for site in ours.keys() & theirs.keys()):
        told, gap = _told(one, other), abs(one.size - other.size)
        moved, changed = moved + (told[0] if told else gap), changed + (told[1] if told else gap)
        is_unsure |= told is None  # as after a lost home, so one person may differ
    return len(alone), moved, max(changed, is_unsure)


def _told(one: Note, other: Note) -> tuple[int, int, bool] | None:
    """The later note tells."""
    return one.earlier.get(other.name) or other.earlier.get(one.name)


def to_leave_out(
    notes: Notes, earlier: Sequence[Earlier], least: Minimums, is_weighted: bool
) -> dict[str, str]:
    """Return the smallest sites without which no difference shows a few, each with the reason."""
    kept, reasons = dict(notes), dict[str, str]()
    while found := next(_remedies(kept, earlier, least, is_weighted), None):
        reasons |= dict.fromkeys(found[0], found[1])
        kept = _without(kept, found[0])
    return reasons


def _remedies(
    kept: Notes, earlier: Sequence[Earlier], least: Minimums, is_weighted: bool
) -> Iterator[tuple[list[str], str]]:
    silent = {site: note for site, note in kept.items() if not note.has_released}
    for own in (silent, with_weight(silent, is_weighted)) if len(silent) < len(kept) else ():
        people = sum(note.size for note in own.values())
        if own and (len(own) < least.min_sites or people < least.min_people):
            yield (
                list(own),
                (
                    f"Only {counted(len(own), 'site')} with {counted(people, 'person', 'people')} "
                    "made no release, so the total less the releases would show them."
                ),
            )
    for other in earlier:
        if kept and (finding := too_close(kept, other, least, is_weighted)):
            yield _cheapest(kept, other, least, is_weighted), finding


def _cheapest(kept: Notes, other: Earlier, least: Minimums, is_weighted: bool) -> list[str]:
    """Either drop the newcomers, or drop enough others for the difference to hide them."""

    def will_do(sites: list[str]) -> bool:
        return bool(sites) and not too_close(_without(kept, sites), other, least, is_weighted)

    ranked = sorted(kept, key=lambda site: (kept[site].size, site))
    new = [site for site in ranked if site not in other.notes]
    old = [site for site in ranked if site in other.notes]
    enough = next(filter(will_do, (old[:count] for count in range(len(old) + 1))), ranked)
    options = [enough, *filter(will_do, [new])]
    return min(options, key=lambda sites: sum(kept[site].size for site in sites))


def _without(notes: Notes, sites: Sequence[str]) -> dict[str, Note]:
    return {site: note for site, note in notes.items() if site not in sites}
