"""The container's loop: enrol once, then answer each allowed analysis once it is published."""

import logging
from collections.abc import Callable
from threading import Event

from metahunt.errors import InputError, MetaHuntError, NotFoundError, UnreachableError
from metahunt.files import read_text
from metahunt_site import agent
from metahunt_site.config import Config
from metahunt_site.home import Home

log = logging.getLogger(__name__)
Report = Callable[[str, MetaHuntError], None]


def run(config: Config, stop: Event, *, until_done: bool = False) -> None:
    """Poll until `stop` is set. With `until_done`, end once all is answered, or at a refusal.

    An analysis that has a receipt is not answered again, even if its file changes: two releases
    that differ by a few people can expose them, so replacing one is the operator's decision.
    """
    said: dict[str, str] = {}

    def report(topic: str, error: MetaHuntError) -> None:
        if said.get(topic) != str(error):  # a wait of weeks must not fill the log
            log.warning("%s: %s Trying again every %g s.", topic, error, config.poll_seconds)
        said[topic] = str(error)

    while not _join(config, report):
        if stop.wait(config.poll_seconds):
            return
    waiting = list(config.analyses)
    while waiting and not stop.is_set():
        for name in list(waiting):
            try:
                _answer(config, name)
                waiting.remove(name)
            except MetaHuntError as error:
                if until_done and not isinstance(error, UnreachableError | NotFoundError):
                    raise
                report(name, error)
        if waiting:
            stop.wait(config.poll_seconds)
    if not waiting:
        log.info("Every allowed analysis is answered.")
    if not until_done:
        stop.wait()


def _join(config: Config, report: Report) -> bool:
    """Return whether the site is enrolled. A refused invite is final, and raises."""
    store = Home(config.home)
    if store.is_enrolled:
        with store.locked():
            membership = store.membership()
            if config.url:
                membership.url, membership.allow_http = config.url, config.allow_http
                store.save(membership)
        return True
    invite = config.invite or (config.invite_file and read_text(config.invite_file))
    if not (invite and config.url):
        raise InputError(
            f"{config.home} is not enrolled. Give `url` and `invite_file` in the configuration, "
            "or METAHUNT_URL and METAHUNT_INVITE.",
            code="not_enrolled",
        )
    try:
        site = agent.enrol(config.home, invite, config.url, allow_http=config.allow_http)
    except UnreachableError as error:
        report("enrolment", error)
        return False
    log.info('Enrolled as "%s".', site)
    return True


def _answer(config: Config, name: str) -> None:
    if Home(config.home).last_received(name):
        return
    allowed = config.analyses[name]
    prepared = agent.prepare(
        config.home, name, allowed.data, allowed.covariates, decimal=allowed.decimal
    )
    receipt = agent.send(config.home, prepared.envelope)
    for note in prepared.notes:
        log.info("%s: %s", name, note)
    log.info("%s: the coordinator accepted release %d.", name, receipt.sequence)
