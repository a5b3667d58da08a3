"""The container's loop: enrol once, then answer each allowed analysis once it is published."""

import logging
import random
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

from metahunt.errors import (
    ConflictError,
    InputError,
    MetaHuntError,
    NotFoundError,
    PolicyError,
    UnreachableError,
)
from metahunt.protocol.documents.release import Release
from metahunt.protocol.documents.totals import Contribution
from metahunt.protocol.keys import digest
from metahunt.support.files import is_there, read_bytes, read_text
from metahunt.support.notices import Doubt, doubts_among
from metahunt.support.text import quoted
from metahunt.support.waiting import wait_for
from metahunt_site import agent, contributing
from metahunt_site.config import Config
from metahunt_site.disclosure.contributions import Contributions
from metahunt_site.disclosure.ledger import Ledger
from metahunt_site.disclosure.policy import DeclinedError
from metahunt_site.home import Home
from metahunt_site.link.delivery import own_document
from metahunt_site.link.manifests import REPLACED, get_manifest
from metahunt_site.link.membership import reach_at
from metahunt_site.replies import UNNAMED

log = logging.getLogger(__name__)
_LONGEST_PAUSE = 900.0
# Asking at every attempt would show the coordinator whether a site is failing or holding.
_BETWEEN_ASKINGS = 3600.0
_ONLY_IF_LISTED = "This agent answers only the analyses that its site.toml lists."


@dataclass
class _Task:
    """`step` returns whether the task is done. `due` is on the monotonic clock."""

    topic: str
    step: Callable[[], bool]
    due: float = 0.0
    failures: int = 0
    last_said: str = ""
    replaced: MetaHuntError | None = None

    def attempt(self, poll_seconds: float, *, patient: bool) -> bool:
        pause, message = poll_seconds, "the release is held. `metahunt site approve` sends it."
        try:
            if self.step():
                return True
            if not patient:
                log.info("%s: %s", self.topic, message)
                return True
            self.failures = 0
        except MetaHuntError as error:
            if error.code == REPLACED:
                log.warning("%s: %s %s", self.topic, error, _ONLY_IF_LISTED)
                self.replaced = error
                return True
            if not (patient or _passes_by_itself(error)):
                raise
            # An analysis that is not published yet is no failure.
            self.failures = 0 if isinstance(error, NotFoundError) else self.failures + 1
            pause = max(pause_after(self.failures, pause), error.facts.get("retry_after", 0))
            message = f"{error} The agent keeps trying."
        if self.last_said != message:  # a wait of weeks must not fill the log
            log.warning("%s: %s", self.topic, message)
        self.due, self.last_said = time.monotonic() + pause, message
        return False


def run(config: Config, stop: Event, *, until_done: bool = False) -> None:
    """Poll until `stop` is set. With `until_done`, end once all is sent or held, or at a refusal.

    An analysis that was answered is not answered again, even if its file changes: two releases
    that differ by a few people can expose them, so replacing one is the operator's decision.
    The file behind `config` is read again before each attempt.
    """
    if not (config.home and config.analyses):
        raise InputError(
            "The configuration needs `home` (or METAHUNT_SITE_HOME), and an [analyses.NAME] for "
            "each analysis that the site is to answer.",
            code="invalid_config",
        )
    joining = [_Task("enrolment", partial(_join, config.home, config))]
    asked: set[str] = set()
    waiting = [_Task(n, partial(_answer, config.home, config, n, asked)) for n in config.analyses]
    every = list(waiting)
    while waiting and not stop.is_set():
        tasks = joining or waiting
        task = min(tasks, key=lambda task: task.due)
        if wait_for(stop, max(task.due - time.monotonic(), 0)):
            break
        if task.attempt(config.poll_seconds, patient=not (until_done or joining)):
            tasks.remove(task)
    if not waiting:
        log.info("There is nothing left to answer.")
    if not until_done:
        wait_for(stop)
    elif waiting:
        names = quoted(task.topic for task in waiting)
        raise MetaHuntError(
            f"Stopped before answering {names}. Run it again to go on.", code="stopped"
        )
    elif refusal := next((task.replaced for task in every if task.replaced), None):
        raise refusal  # only now, so that the other analyses are answered


def pause_after(failures: int, poll_seconds: float) -> float:
    """Double the pause with each failure, and scatter it so that sites do not return together."""
    longest = min(poll_seconds * 2 ** min(failures, 4), max(_LONGEST_PAUSE, poll_seconds))
    return random.uniform(max(longest / 2, poll_seconds), longest)


def _passes_by_itself(error: MetaHuntError) -> bool:
    is_outage = isinstance(error, UnreachableError) and error.code != "untrusted_certificate"
    return is_outage or isinstance(error, NotFoundError)


def _join(home: Path, config: Config) -> bool:
    config, store = config.read_again(), Home(home)
    if not store.is_enrolled:
        _enrol(home, config)
    known = store.membership()
    if config.file and known.config != config.file.absolute():
        store.update(config=config.file.absolute())
    if config.url != known.url and config.url in known.former_urls:
        log.warning(
            "`url` or METAHUNT_URL still names %s, so the agent uses %s from `site move`. Correct "
            "the setting, or go back with `metahunt site move`.",
            config.url,
            known.url,
        )
    elif url := config.url or known.url:
        allow_http = config.allow_http or (not config.url and known.allow_http)
        reach_at(store, url, allow_http, config.ca_file)
    return True


def _enrol(home: Path, config: Config) -> None:
    invite = config.invite or (config.invite_file and read_text(config.invite_file))
    if not (invite and config.url):
        raise InputError(
            f"{home} is not enrolled. Give `url` and `invite_file` in the configuration, "
            "or METAHUNT_URL and METAHUNT_INVITE.",
            code="not_enrolled",
        )
    site = agent.enrol(
        home, invite, config.url, allow_http=config.allow_http, ca_file=config.ca_file
    )
    log.info('Enrolled as "%s".', site)


def _answer(home: Path, config: Config, name: str, asked: set[str]) -> bool:
    store, config = Home(home), config.read_again()
    if name not in config.analyses:
        raise InputError(
            f"{config.file} no longer has [analyses.{name}], so nothing is sent for it.",
            code="invalid_config",
        )
    in_totals, is_done = store.for_kind("contribution"), True
    try:
        if not in_totals.last_received(name):  # or a site that was too small would try for ever
            is_done = _send_next(store, config, name, asked)
    except MetaHuntError as refusal:
        is_declined = isinstance(refusal, DeclinedError) or refusal.code == "no_releases"
        if not (is_declined and _contributes(store, config, name)):
            raise
        log.info("%s: there is no release. %s", name, refusal)
    if _contributes(store, config, name) and not store.last_opt_out(name):
        return _send_next(in_totals, config, name, asked) and is_done
    return is_done


def _contributes(store: Home, config: Config, name: str) -> bool:
    if not is_there(store.manifest_file(name)):
        return False
    manifest, _ = get_manifest(store, name, even_if_replaced=True)
    is_named = contributing.is_named(manifest, None, config.policy)
    if manifest.totals and not is_named:
        log.warning("%s: %s List it under `trustees` in the policy.", name, UNNAMED)
    return is_named


def _send_next(store: Home, config: Config, name: str, asked: set[str]) -> bool:
    """Send the release, or in the home `of_totals` the contribution. Return False if it is held."""
    home = store.path
    envelope, is_approved = _unconfirmed(store, config, name)
    if envelope is None and _is_answered(store, name):
        _mention_replacement(home, name)
        return True
    if envelope is None:
        # A mistaken analysis is a likely cause of a failed attempt.
        agent.fetch(home, name, fresh_for=_BETWEEN_ASKINGS if name in asked else 0)
        asked.add(name)
        envelope = _prepared(store, config, name)
        if config.read_again() != config:  # it was edited during a long fit
            return _answer(home, config, name, asked)
        if store.last_opt_out(name) or Home(home).last_opt_out(name):  # the operator, meanwhile
            return True
    if not is_approved and (config.analyses[name].hold or _is_doubtful(store, name, envelope)):
        return False
    try:
        receipt = agent.send(home, envelope, unattended=True, config=config)
    except ConflictError as conflict:
        if not conflict.facts.get("revoked"):
            raise
        return _send_next(store, config, name, asked)  # the home has just learnt the next number
    log.info("%s: the coordinator accepted %s %d.", name, receipt.kind, receipt.sequence)
    return True


def _is_answered(store: Home, name: str) -> bool:
    if store.last_received(name) or store.last_opt_out(name):
        return True
    if is_taken := bool(store.taken(name)) and not is_there(store.void_file(name)):
        log.warning("%s: an earlier %s stands. `site submit` replaces it.", name, store.kinds[0])
    return is_taken


def _mention_replacement(home: Path, name: str) -> None:
    try:
        agent.fetch(home, name)
    except MetaHuntError as error:  # any other is no news for a site that has answered
        if error.code == REPLACED:
            log.warning("%s: %s %s", name, error, _ONLY_IF_LISTED)


def _is_doubtful(store: Home, name: str, envelope: bytes) -> bool:
    """A suspect file holds its release, but not in format 1, which 0.1.0 sent unasked."""
    document, payload = own_document(store, envelope)
    if store.of_totals:
        own = Contributions(Ledger(Home(store.path))).entry(name, document.sequence)
        return any(note.is_doubt for note in own.notices) if own else False
    entries = Ledger(store).entries_of(digest(payload))
    has_doubts = any(doubts_among(entry.noted) for entry in entries)
    return has_doubts and get_manifest(store, name)[0].format > 1


def _unconfirmed(store: Home, config: Config, name: str) -> tuple[bytes | None, bool]:
    """Return any upload that is to be repeated, and whether a person had sent it."""
    with store.locked():
        if not is_there(file := store.unconfirmed_file(name)):
            return None, False
        envelope, is_unasked = read_bytes(file), is_there(store.unasked_file(name))
    try:
        agent.check_sendable(store.path, envelope, config)
    except PolicyError as refusal:
        if store.last_received(name) or store.last_opt_out(name):
            raise PolicyError(f"{refusal} The agent replaces no release by itself.") from None
        return None, False
    return envelope, not (
        is_unasked and isinstance(own_document(store, envelope)[0], Release | Contribution)
    )


def _prepared(store: Home, config: Config, name: str) -> bytes:
    home, is_held = store.path, config.analyses[name].hold
    waiting: Callable[..., Any] = partial(agent.unsent, config=config)
    preparing: Callable[..., Any] = agent.prepare
    if store.of_totals:
        waiting, preparing = contributing.unsent_contribution, agent.prepare_contribution
    # What was prepared before a kill is kept, since the file may have changed by a few rows.
    # Only a stricter policy sends it back to be prepared again.
    with suppress(NotFoundError, PolicyError):
        return bytes(waiting(home, name, unattended_only=not is_held).envelope)
    prepared = preparing(home, name, config=config, unattended=True)
    for note in prepared.notes:
        log.log(logging.WARNING if isinstance(note, Doubt) else logging.INFO, "%s: %s", name, note)
    return bytes(prepared.envelope)
