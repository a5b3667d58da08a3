"""The record of every prepared release, and the two rules that need a memory.

The folder holds `key`, one numbered entry a release, and the keyed hashes of their rows.
"""

import hashlib
import io
import json
import math
import sys
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from pydantic import AwareDatetime, BaseModel

from metahunt.errors import InputError
from metahunt.protocol.documents.profile import Profile
from metahunt.protocol.documents.release import Release
from metahunt.support.files import is_there, make_private_folder, read_bytes, write_atomically
from metahunt.support.notices import Doubt, Notice
from metahunt.support.text import counted
from metahunt_site.disclosure.answer import Answer
from metahunt_site.disclosure.cuts import across_cuts
from metahunt_site.disclosure.differences import NEWEST_HASH, HashName, People, Views, differences
from metahunt_site.disclosure.policy import Policy, Verdict, judge, unchecked
from metahunt_site.home import Home


class Noised(BaseModel):
    values: list[float | None]
    covariates: dict[str, float | str]
    profile: Profile | None = None


class Noted(BaseModel):
    code: str
    text: str
    is_doubt: bool

    @classmethod
    def of(cls, note: Notice) -> "Noted":
        return cls(code=note.code, text=note.text, is_doubt=isinstance(note, Doubt))

    @property
    def notice(self) -> Notice:
        return (Doubt if self.is_doubt else Notice).verbatim(self.code, self.text)


class Entry(BaseModel):
    """Entries with one `fingerprint` tell the world the same thing about the same rows.

    `outcomes` has the analysis's and the site's names for the outcome, and `people` and `everyone`
    name files of hashes. `spent` is zero where noise was drawn before. `at` is only for reading.
    An entry is compared in its own `hash`. Those of format 1 name none.
    `notes` has the words of the `notices`, and is all that older agents write or read.
    """

    at: AwareDatetime
    analysis: str
    sequence: int
    release_digest: str
    fingerprint: str
    outcomes: list[str]
    people: str | None
    model: str
    spent: float
    noised: Noised | None
    override: str | None
    unattended: bool
    verdicts: list[Verdict]
    notes: list[str]
    policy: Policy | None = None
    everyone: str | None = None
    hash: HashName = "blake2b"
    notices: list[Noted] = []

    @property
    def noted(self) -> list[Notice]:
        if not self.notices:
            return list(map(_in_older_words, self.notes))
        return [own.notice for own in self.notices]

    @property
    def applied(self) -> Policy:
        """The policy that the release met. An entry that names none stands for the default."""
        return self.policy or Policy(epsilon=self.spent or None)


@dataclass(frozen=True)
class Ledger:
    """Judge and record under the home's lock, so that two agents cannot both slip past a rule."""

    home: Home

    @property
    def folder(self) -> Path:
        return self.home.path / "ledger"

    def key(self, *, create: bool = False) -> bytes:
        """Return the home's secret. It starts from the site's key, so a dry run has it too."""
        path = self.folder / "key"
        if is_there(path) or any(self.folder.glob("*-*.json")):
            if not is_there(path) or len(key := read_bytes(path)) != 32:
                raise damaged(path)
            return key
        # A ledger that is begun anew, after some releases, must not match the one set aside.
        salt = b"%d" % sum(map(self.home.last_prepared, self.home.analyses()))
        derivation = HKDF(SHA256(), length=32, salt=salt, info=b"metahunt ledger key v1")
        key = derivation.derive(self.home.key().private_bytes_raw())
        if create:
            make_private_folder(self.folder)
            write_atomically(path, key)
        return key

    def entries(self) -> list[Entry]:
        entries = []
        for number in range(1, self._count() + 1):
            try:  # a gap in the numbers fails here too
                entries.append(Entry.model_validate_json(read_bytes(self._entry_file(number))))
            except ValueError:
                raise damaged(self._entry_file(number)) from None
        return entries

    def entries_of(self, release_digest: str) -> list[Entry]:
        """Return a release's entries, latest first. It has one more for each stricter policy."""
        return [entry for entry in self.entries()[::-1] if entry.release_digest == release_digest]

    def spent(self) -> float:
        return math.fsum(entry.spent for entry in self.entries())

    def judged(self, answer: Answer, manifest_digest: str, override: str | None) -> Answer:
        """Add the ledger's verdicts. A repeat of a private release gets the noise that it had."""
        earlier = self.about(answer.outcomes)
        hashes = {entry.hash for entry in earlier}
        fingerprints = {_fingerprint(answer, manifest_digest, name) for name in hashes}
        same = [entry for entry in earlier if entry.fingerprint in fingerprints]
        first = same[0] if same else None
        repeat = self._repeat(same, answer.policy, "min_difference")
        verdicts = [self.difference(answer, earlier, repeat, override)]
        if answer.policy.epsilon:
            spent, budget = self.spent(), answer.policy.epsilon_budget
            epsilon = 0 if first else answer.policy.epsilon
            repeat = self._repeat(same, answer.policy, "epsilon_budget")
            holds = bool(repeat) or spent + epsilon <= budget + 1e-9
            rule = f"a privacy budget of epsilon {budget:g} in all"
            finding = repeat or f"{spent:g} is spent, and this takes {epsilon:g}"
            remedy = "Use a smaller `epsilon`. The budget is `epsilon_budget` in site.toml."
            verdicts.append(judge(holds, rule, finding, remedy, "epsilon"))
        answer = replace(answer, verdicts=answer.verdicts + verdicts, is_repeat=bool(first))
        if first and first.noised:
            covariates = answer.covariates | first.noised.covariates
            values, profile = first.noised.values, first.noised.profile
            return replace(answer, values=values, covariates=covariates, profile=profile)
        return answer

    def is_too_close(
        self, outcomes: list[str], fewest: int, everyone: People, kept: People
    ) -> bool:
        """Say if an earlier release, made from the same people, kept nearly the same of them."""
        return any(
            self._few(kept, entry.people, entry.hash, fewest)
            and not self._few(everyone, entry.everyone or entry.people, entry.hash, sys.maxsize)
            for entry in self.about(outcomes)
        )

    def record(
        self,
        answer: Answer,
        release: Release,
        release_digest: str,
        override: str | None,
        *,
        unattended: bool,
    ) -> None:
        epsilon = 0 if answer.is_repeat else answer.policy.epsilon or 0
        computed = {name: answer.covariates[name] for name in answer.computed}
        noised = Noised(values=answer.values, covariates=computed, profile=answer.profile)
        is_overridden = any(verdict.status == "overridden" for verdict in answer.verdicts)
        entry = Entry(
            at=datetime.now(UTC),
            analysis=release.analysis,
            sequence=release.sequence,
            release_digest=release_digest,
            fingerprint=_fingerprint(answer, release.manifest_digest, NEWEST_HASH),
            outcomes=answer.outcomes,
            people=self.keep(answer.people.views) if answer.people else None,
            model=answer.model,
            spent=epsilon,
            noised=noised if epsilon else None,
            override=override if is_overridden else None,
            unattended=unattended,
            verdicts=answer.verdicts,
            notes=[note.text for note in answer.notes],
            notices=list(map(Noted.of, answer.notes)),
            policy=answer.policy.of_releases,
            everyone=self.keep(answer.everyone.views) if answer.everyone else None,
            hash=NEWEST_HASH,
        )
        self.home.migrate()
        content = entry.model_dump_json(indent=2).encode()
        write_atomically(self._entry_file(self._count() + 1), content)

    def about(self, outcomes: list[str]) -> list[Entry]:
        return [entry for entry in self.entries() if set(entry.outcomes) & set(outcomes)]

    def _repeat(self, same: list[Entry], policy: Policy, setting: str) -> str | None:
        """A repeat is spared a rule, unless that was tightened before the release had left."""
        for entry in same:
            has_left = is_there(self.home.receipt_file(entry.analysis, entry.sequence))
            if has_left or setting not in policy.stricter_than(entry.applied):
                return f"it repeats {_called(entry)}"
        return None

    def difference(
        self, answer: Answer, earlier: list[Entry], repeat: str | None, override: str | None
    ) -> Verdict:
        fewest = answer.policy.min_difference
        rule = f"people who differ by 0 or at least {fewest} from earlier releases of this outcome"
        if repeat or not earlier:
            return judge(True, rule, repeat or "there is none")
        if answer.people is None:
            return unchecked(rule, "no rows were given")
        for entry in {(e.people, e.everyone): e for e in earlier if e.people}.values():
            count = self._few(answer.people, entry.people, entry.hash, fewest)
            everyone = answer.everyone or answer.people, entry.everyone or entry.people, entry.hash
            if not count and (answer.everyone or entry.everyone):
                count = self._few(*everyone, fewest)
            what = "these differ" if count else "at a cut, these differ"
            if count := count or self._few(*everyone, fewest, partial(across_cuts, fewest=fewest)):
                finding = f"{what} by {counted(count, 'person', 'people')} from those of "
                finding += _called(entry)
                if override:
                    finding += f" ({override})"
                    return Verdict(status="overridden", rule=rule, finding=finding)
                remedy = (
                    "The two releases together could expose those people. Use the same rows, "
                    "criteria, cuts, thresholds and times; wait for more people; "
                    "or override this with a reason, which the ledger keeps."
                )
                return judge(False, rule, finding, remedy, "override")
        if blind := next((entry for entry in earlier if not entry.people), None):
            return unchecked(rule, f"{_called(blind)} was prepared without rows")
        return judge(True, rule, f"it was compared with {counted(len(earlier), 'release')}")

    def _few(
        self,
        people: People,
        file: str | None,
        by: HashName,
        fewest: int,
        compare: Callable[[Views, Views], Iterable[int]] = differences,
    ) -> int:
        """Return by how many the people differ from the file's, if by too few, and otherwise 0."""
        counts = compare(people.hashed_by(by).views, self.views(file)) if file else ()
        return min((count for count in counts if 0 < count < fewest), default=0)

    def keep(self, views: Views) -> str:
        hashed = hashlib.sha256()
        for name, hashes in sorted(views.items()):
            hashed.update(name.encode())
            hashed.update(hashes.data)
        path = self.folder / f"people-{hashed.hexdigest()[:32]}.npz"
        if not is_there(path):
            np.savez(content := io.BytesIO(), allow_pickle=False, **views)
            write_atomically(path, content.getvalue())
        return path.name

    def views(self, file: str) -> Views:
        try:
            with np.load(io.BytesIO(read_bytes(self.folder / file))) as archive:
                return dict(archive)
        except (ValueError, EOFError, zipfile.BadZipFile):
            raise damaged(self.folder / file) from None

    def _count(self) -> int:
        numbers = (path.stem.removeprefix("entry-") for path in self.folder.glob("entry-*.json"))
        return max((int(number) for number in numbers if number.isdecimal()), default=0)

    def _entry_file(self, number: int) -> Path:
        return self.folder / f"entry-{number}.json"


def _in_older_words(note: str) -> Notice:
    """Older agents stored no codes, and told a doubt by its opening. Only this goes by words."""
    finding = note.removeprefix("Check this: ")
    return Notice("older_note", note) if finding == note else Doubt("older_doubt", finding)


def _fingerprint(answer: Answer, manifest_digest: str, by: HashName) -> str:
    """Private values differ at every draw, so for them the request stands in."""
    exact = [answer.values, [answer.covariates[name] for name in answer.computed]]
    told = answer.policy.epsilon or [*exact, *(own.values for own in answer.hazards)]
    groups = filter(None, [answer.people, answer.everyone])
    rows = "".join(own.hashed_by(by).digest.hex() for own in groups) or None
    return hashlib.sha256(json.dumps([manifest_digest, rows, told]).encode()).hexdigest()


def _called(entry: Entry) -> str:
    return f'release {entry.sequence} for "{entry.analysis}"'


def damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is missing or damaged, and without it the ledger cannot protect anyone. Restore "
        "it from a backup.",
        code="unreadable_file",
    )
