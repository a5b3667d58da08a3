"""The ledger's record of contributions, and the rules that no trustee can enforce.

A trustee cannot see a site's other trustees, nor the releases that it makes afterwards.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from pydantic import AwareDatetime, BaseModel

from metahunt.protocol.documents.release import Numbered, Receipt
from metahunt.protocol.documents.totals import MOST_EARLIER, contribution_name
from metahunt.protocol.keys import decode_public_key
from metahunt.support.files import is_there, read_bytes, write_atomically
from metahunt.totals.sites import Note
from metahunt_site.disclosure.answer import Summed
from metahunt_site.disclosure.differences import Views, apart_by_cells, share_people
from metahunt_site.disclosure.ledger import Ledger, Noted, damaged
from metahunt_site.disclosure.policy import Verdict, judge
from metahunt_site.home import Home

_REMEDY = (
    "Together they could show this site's people. Withdraw that contribution, if its totals are "
    "not locked; or override this with a reason, which the ledger keeps."
)


class Contributed(BaseModel):
    """Entries with one `fingerprint` hold the same sums. `people` and `cells` name files of hashes.

    Each renewal of the `note` has an entry of its own.
    """

    at: AwareDatetime
    analysis: str
    sequence: int
    trustee: str
    fingerprint: str
    outcomes: list[str]
    people: str
    cells: str
    note: Note
    override: str | None
    unattended: bool
    verdicts: list[Verdict]
    notices: list[Noted]

    @property
    def called(self) -> str:
        return f'contribution {self.sequence} for "{self.analysis}"'


@dataclass(frozen=True)
class Contributions:
    """Judge and record under the home's lock."""

    ledger: Ledger

    @property
    def home(self) -> Home:
        return self.ledger.home.for_kind("contribution")

    def entries(self) -> list[Contributed]:
        entries, folder = [], self.ledger.folder
        for number in range(1, len(list(folder.glob("contribution-*.json"))) + 1):
            try:  # a gap in the numbers fails here too
                path = folder / f"contribution-{number}.json"
                entries.append(Contributed.model_validate_json(read_bytes(path)))
            except ValueError:
                raise damaged(path) from None
        return entries

    def entry(self, analysis: str, sequence: int) -> Contributed | None:
        own = (e for e in self.entries()[::-1] if (e.analysis, e.sequence) == (analysis, sequence))
        return next(own, None)

    def latest(self, analysis: str) -> Contributed | None:
        """Return the last prepared, unless a retraction or another home's number ends it."""
        last = self.home.last_prepared(analysis)
        return self.entry(analysis, last) if last == self.home.last_number(analysis) else None

    def record(self, entry: Contributed) -> None:
        self.home.migrate()
        path = self.ledger.folder / f"contribution-{len(self.entries()) + 1}.json"
        write_atomically(path, entry.model_dump_json(indent=2).encode())

    def entry_for(
        self,
        summed: Summed,
        address: Numbered,
        trustee: str,
        override: str | None,
        unattended: bool,
    ) -> Contributed:
        """Its note compares these people with those of each other contribution to the trustee."""
        assert summed.people
        earlier = {}
        others = {
            own.note.name: own
            for own in self.entries()
            if own.trustee == trustee and own.analysis != address.analysis
        }
        for name, own in list(others.items())[-MOST_EARLIER:]:
            apart = apart_by_cells(summed.cells, self.ledger.views(own.cells))
            earlier[name] = *apart, bool(set(own.outcomes) & set(summed.outcomes))
        is_overridden = any(verdict.status == "overridden" for verdict in summed.verdicts)
        return Contributed(
            at=datetime.now(UTC),
            analysis=address.analysis,
            sequence=address.sequence,
            trustee=trustee,
            fingerprint=_fingerprint(summed, address),
            outcomes=summed.outcomes,
            people=self.ledger.keep(summed.people.views),
            cells=self.ledger.keep(summed.cells),
            note=Note(contribution_name(address, address.sequence), summed.by_arm, False, earlier),
            override=override if is_overridden else None,
            unattended=unattended,
            verdicts=summed.verdicts,
            notices=list(map(Noted.of, summed.notes)),
        )

    def judged(self, summed: Summed, trustee: str, override: str | None) -> Summed:
        assert summed.people
        # A release may have left some people out, but the totals hold everyone.
        releases = [
            entry.model_copy(update={"people": entry.everyone or entry.people, "everyone": None})
            for entry in self.ledger.about(summed.outcomes)
        ]
        verdicts = [
            self.ledger.difference(summed, releases, None, override),
            *self.one_trustee(summed.outcomes, summed.people.views, trustee, override),
        ]
        return replace(summed, verdicts=summed.verdicts + verdicts)

    def one_trustee(
        self, outcomes: list[str], people: Views, trustee: str, override: str | None
    ) -> list[Verdict]:
        others = (own for own in self._standing(outcomes, people) if own.trustee != trustee)
        return _verdicts("one trustee for an outcome of these people", others, override)

    def first_release(
        self, analysis: str, outcomes: list[str], people: Views | None, override: str | None
    ) -> list[Verdict]:
        """In the contribution's own analysis, the note is renewed before a release leaves."""
        others = [own for own in self._standing(outcomes, people) if own.analysis != analysis]
        if not others or self.has_released(outcomes, people):
            return []
        return _verdicts("no first release of an outcome that is in totals", others, override)

    def has_released(self, outcomes: list[str], people: Views | None) -> bool:
        """Say if a release of this outcome, of some of these people, has left."""
        home = self.ledger.home
        return any(
            not (people and own.people) or share_people(people, self.ledger.views(own.people))
            for own in self.ledger.about(outcomes)
            if is_there(home.receipt_file(own.analysis, own.sequence))
            or own.sequence <= home.last_sent(own.analysis)
        )

    def _standing(self, outcomes: list[str], people: Views | None) -> list[Contributed]:
        """Return those of these people's outcome that were sent, and not taken back in time."""
        return [
            own
            for own in self.entries()[::-1]
            if set(own.outcomes) & set(outcomes)
            and self._last_freed(own.analysis) < own.sequence <= self.home.last_sent(own.analysis)
            and (people is None or share_people(people, self.ledger.views(own.people)))
        ]

    def _last_freed(self, analysis: str) -> int:
        key = decode_public_key(self.home.membership().coordinator_key)
        files = self.home.receipt_files(analysis)
        receipts = (Receipt.verified(read_bytes(file), key) for file in files)
        freeing = (own for own in receipts if own.kind == "retraction" and not own.locked)
        return max((own.sequence for own in freeing), default=0)


def _fingerprint(summed: Summed, address: Numbered) -> str:
    assert summed.people
    parts = address.manifest_digest.encode(), summed.people.digest, summed.sums.round(6).tobytes()
    return hashlib.sha256(b"".join(parts)).hexdigest()


def _verdicts(rule: str, against: Iterable[Contributed], override: str | None) -> list[Verdict]:
    if (other := next(iter(against), None)) is None:
        return []
    finding = f"they are in {other.called}"
    if override:
        return [Verdict(status="overridden", rule=rule, finding=f"{finding} ({override})")]
    return [judge(False, rule, finding, _REMEDY, "override")]
