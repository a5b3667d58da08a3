"""From the selected contributions and the opening to a fit's totals. `verify` runs this too."""

from collections.abc import Iterator

import numpy as np
from sqlalchemy.orm import Session

from metahunt.errors import InputError, MetaHuntError
from metahunt.method.sites.threads import one_thread
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import TotalsFound
from metahunt.protocol.documents.totals import Contribution, Opening
from metahunt.protocol.keys import decode_public_key
from metahunt.totals import masks
from metahunt.totals.choice import entries_of
from metahunt.totals.opened import Totals, with_stand_ins
from metahunt.totals.storage import dump_totals
from metahunt_coordinator.analyses import progress
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.tables import Lock, MaskedUpload, SiteKey


def of_a_fit(coordinator: Coordinator, manifest: Manifest) -> tuple[bytes, TotalsFound]:
    """Return the totals as they are stored, and what they rest on."""
    size, key, name = manifest.layout.n_entries, coordinator.sealing_key, manifest.name
    sums, own = np.zeros((2, size, 2), np.uint64)
    with coordinator.db.reading() as session:
        opening = _opening(session, name)
        for contribution in _contributions(session, name):
            sums = masks.added_up([sums, masks.from_bytes(contribution.sums)], size)
            own = masks.added_up([own, contribution.mask("coordinator", key, size)], size)
        sites = progress.count(session, progress.selected_contributions(name))
        left_out = session.get_one(Lock, name).offered - sites
    own = own[entries_of(manifest.layout, opening.choice)]
    totals, found = unmasked(manifest, opening, sums, own, sites, left_out)
    return dump_totals(totals, own), found


@one_thread()
def unmasked(
    manifest: Manifest,
    opening: Opening,
    sums: masks.Whole,
    coordinators: masks.Whole,
    sites: int,
    left_out: int,
) -> tuple[Totals, TotalsFound]:
    """Totals that fail their checks have no stand-ins, and what is found gives the fault."""
    layout, choice = manifest.layout, opening.choice
    hidden = sums[entries_of(layout, choice)]
    entries = masks.as_sums(masks.less(hidden, coordinators, masks.from_bytes(opening.masks)))
    about = opening.model_dump(
        include={"weightless", "is_clustered", "rests_on_small_sites", "override"}
    )
    about |= {"sites": sites, "left_out": left_out}
    try:
        totals = with_stand_ins(layout, choice, entries)
    except InputError as fault:
        found = TotalsFound(**about, people=None, events=None, fault=str(fault))
        return Totals(layout, choice, entries, *np.empty((3, 0, 0))), found
    events = None if np.isnan(totals.events).any() else round(totals.events.sum())
    return totals, TotalsFound(
        **about, people=round(totals.people.sum()), events=events, fault=None
    )


def _opening(session: Session, name: str) -> Opening:
    lock = session.get_one(Lock, name)
    key = session.get_one(SiteKey, lock.opened_by).public_key
    return Opening.verified(lock.opening or b"", decode_public_key(key))


def _contributions(session: Session, name: str) -> Iterator[Contribution]:
    signed = progress.selected_contributions(name).join(SiteKey)
    columns = signed.with_only_columns(MaskedUpload.site, MaskedUpload.envelope, SiteKey.public_key)
    with session.execute(columns.execution_options(yield_per=5)) as rows:
        for site, envelope, key in rows:
            try:
                yield Contribution.verified(envelope, decode_public_key(key))
            except MetaHuntError as error:
                text = f'The stored contribution of "{site}" is damaged. {error}'
                raise MetaHuntError(text) from None
