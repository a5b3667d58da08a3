"""Real agents, for sites whose files are all on this machine."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from metahunt.client import Client
from metahunt.errors import MetaHuntError
from metahunt.method.model import Model
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import FitOptions
from metahunt.support.files import make_private_folder, read_bytes, write_atomically
from metahunt.support.processes import Progress, in_order
from metahunt_coordinator.fits import computing
from metahunt_site import agent
from metahunt_site.config import Config
from metahunt_site.disclosure.ledger import Ledger
from metahunt_site.disclosure.policy import DeclinedError, Verdict
from metahunt_site.home import Home
from metahunt_site.replies import Reply, reply
from metahunt_site.trustee import offer

# With less than either, processes would take longer to start than the sites take to answer.
_MANY_SITES, _MANY_BYTES = 20, 5_000_000


@dataclass(frozen=True)
class Member:
    """A site, under the `name` that it enrols with. `stated` holds its operator's covariates.

    `digest` is the `secret_of` its file, where whoever wrote the file knows that.
    """

    name: str
    file: Path
    home: Path
    stated: Mapping[str, Any] = field(default_factory=dict)
    digest: bytes = field(default=b"", repr=False)

    def secret(self) -> bytes:
        return self.digest or secret_of(read_bytes(self.file))


def secret_of(rows: bytes) -> bytes:
    """Error curves are drawn from a site's secret. This one lets a rehearsal be repeated."""
    return hashlib.sha256(b"\n".join(sorted(rows.splitlines()))).digest()


@dataclass(frozen=True)
class Declined:
    """`verdict` is the first rule that the site's people fail."""

    verdict: Verdict
    message: str = ""

    @classmethod
    def by(cls, verdicts: Iterable[Verdict], message: str = "") -> "Declined":
        return cls(next(own for own in verdicts if own.status == "failed"), message)


@dataclass(frozen=True)
class Answered:
    """What came of one analysis, by the sites' names."""

    manifest: Manifest
    releases: dict[str, computing.Collected]
    declined: dict[str, Declined]
    contributed: set[str] = field(default_factory=set)

    def among(self, sites: Iterable[str]) -> "Answered":
        """Return what a model for single people needs of these sites."""
        kept = {site: replace(self.releases[site], hazards=[]) for site in sites}
        return Answered(self.manifest, kept, {})

    def fit(self, **options: Any) -> Model:
        """Fit the releases here, by the code that the coordinator's workers run."""
        inputs = computing.arrange(self.manifest, self.releases, settings := FitOptions(**options))
        return computing.compute(self.manifest, inputs, settings)[0]


def run_agents(
    client: Client,
    url: str,
    analyses: Sequence[str],
    members: Sequence[Member],
    config: Config | None = None,
    *,
    jobs: int = -1,
    progress: Progress = iter,
    trustee: str | None = None,
) -> list[Answered]:
    """Have each member enrol, and answer the published `analyses` in their order.

    With a `trustee`'s fingerprint, they contribute to the totals too.
    """
    found = [Answered(client.manifest(name), {}, {}) for name in analyses]
    new = [member.name for member in members if not Home(member.home).is_enrolled]
    invites = client.invite_many(new).invites if new else []
    codes = {invite.site: invite.code for invite in invites}
    tasks = [
        (member, codes.get(member.name), url, analyses, config or Config(), trustee)
        for member in members
    ]
    done = in_order(_take_part, tasks, processes_for(members, jobs), lambda _: progress(members))
    for member, replies in zip(members, done, strict=True):
        for answered, (own, has_contributed) in zip(found, replies, strict=True):
            answered.contributed.update([member.name] * has_contributed)
            if isinstance(own, Declined):
                answered.declined[member.name] = own
            elif own:
                answered.releases[member.name] = own
    return found


def processes_for(members: Sequence[Member], jobs: int) -> int:
    size = sum(member.file.stat().st_size for member in members)
    return jobs if len(members) >= _MANY_SITES or size >= _MANY_BYTES else 1


def enrol_trustee(client: Client, name: str, home: Path) -> str:
    """Return its fingerprint."""
    agent.enrol(home, client.invite(name).code, client.url)
    return offer(home)


def _take_part(
    member: Member,
    invite: str | None,
    url: str,
    analyses: Sequence[str],
    config: Config,
    trustee: str | None,
) -> list[tuple[computing.Collected | Declined | None, bool]]:
    if invite:
        agent.enrol(member.home, invite, url)
    make_private_folder(ledger := Ledger(Home(member.home)).folder)
    write_atomically(ledger / "key", member.secret())
    return [_answer(member, name, config, trustee) for name in analyses]


def _answer(
    member: Member, analysis: str, config: Config, trustee: str | None
) -> tuple[computing.Collected | Declined | None, bool]:
    """Return the release or why there is none, and whether the site contributed."""
    given = {"data": member.file, "covariates": member.stated}
    try:
        sent = reply(member.home, analysis, config, dry=False, trustee=trustee, **given)
        for envelope in sent.envelopes:
            agent.send(member.home, envelope, config=config)
    except DeclinedError as refusal:
        sent = Reply(None, None, refusal)
    except MetaHuntError as error:
        raise type(error)(
            f"The agent for {member.file} stopped. {error}", code=error.code
        ) from None
    found: computing.Collected | Declined | None = None
    if sent.release:
        found = computing.collect(sent.release.manifest, [sent.release.release])[member.name]
    elif sent.declined:
        found = Declined.by(sent.declined.verdicts, str(sent.declined))
    return found, bool(sent.contribution)
