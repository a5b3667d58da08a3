"""What a home holds, for its operator and for an auditor."""

from dataclasses import dataclass
from pathlib import Path

from metahunt.protocol.keys import decode_public_key, fingerprint
from metahunt.support.files import is_there, read_bytes, write_atomically
from metahunt.tables.writing import as_csv
from metahunt_site.disclosure.ledger import Ledger
from metahunt_site.home import Home
from metahunt_site.link.manifests import replacement


@dataclass(frozen=True)
class Status:
    """Keys stand as their fingerprints. `analyses` gives each one's state in words.

    `replaced` gives the coordinator's words on each analysis that it is known to have replaced.
    """

    site: str
    key: str
    retired_keys: list[str]
    is_rotating: bool
    coordinator: str
    url: str | None
    epsilon_spent: float
    analyses: dict[str, str]
    replaced: dict[str, str]


def status(home: Path) -> Status:
    membership = (store := Home(home)).membership()
    return Status(
        site=membership.site,
        key=fingerprint(store.key().public_key()),
        retired_keys=[fingerprint(decode_public_key(key)) for key in membership.retired_keys],
        is_rotating=is_there(store.next_key_file),
        coordinator=membership.coordinator,
        url=membership.url,
        epsilon_spent=Ledger(store).spent(),
        analyses={name: _states(store, name) for name in store.analyses()},
        replaced={name: words for name in store.analyses() if (words := replacement(store, name))},
    )


def export_receipts(home: Path, folder: Path) -> list[Path]:
    """Write what an auditor needs, none of it secret, and return the receipts' files.

    The folder is named after the site, so that many sites can hand theirs into one.
    """
    store, found = Home(home), status(home)
    folder, written = folder / found.site, []
    for analysis in store.analyses():
        for receipt in store.receipt_files(analysis):
            written.append(folder / receipt.relative_to(home / "analyses"))
            write_atomically(written[-1], read_bytes(receipt), private=False)
    roster = [("site", "key"), *((found.site, key) for key in [*found.retired_keys, found.key])]
    write_atomically(folder / "roster.csv", as_csv(roster).encode(), private=False)
    write_atomically(folder / "coordinator.txt", f"{found.coordinator}\n".encode(), private=False)
    return written


def _states(store: Home, analysis: str) -> str:
    own = [store, store.for_kind("contribution")]
    used = [_state(each, analysis) for each in own if each.last_number(analysis)]
    return "; ".join(used) or "no release"


def _state(store: Home, analysis: str) -> str:
    last = store.last_number(analysis)
    if last == store.taken(analysis) and is_there(store.void_file(analysis)):
        return "nothing since the site was revoked"
    if last == store.taken(analysis):
        return f"number {last} stands, from another home"
    kind = store.kinds[0]
    if last == store.last_opt_out(analysis):
        kind = store.kinds[1] if last == store.last_withdrawal(analysis) else "decline"
    if last == store.last_received(analysis):
        return f"{kind} {last} accepted"
    if is_there(store.unconfirmed_file(analysis)):
        return f"{kind} {last} to be sent again"
    return f"{kind} {last} prepared, and waiting"
