"""The container's loop: enrol once, then answer each allowed analysis once it is published."""

import logging
from collections.abc import Callable
from functools import partial
from threading import Event

from metahunt.errors import InputError, MetaHuntError, NotFoundError, UnreachableError
from metahunt.files import read_bytes, read_text
from metahunt.text import quoted
from metahunt_site import agent
from metahunt_site.config import Config
from metahunt_site.home import Home

log = logging.getLogger(__name__)


def run(config: Config, stop: Event, *, until_done: bool = False) -> None:
    """Poll until `stop` is set. With `until_done`, end once all is answered, or at a refusal.

    An analysis that was answered is not answered again, even if its file changes: two releases
    that differ by a few people can expose them, so replacing one is the operator's decision.
    """
    said: dict[str, str] = {}

    def succeeds(topic: str, step: Callable[[], None], *, patient: bool) -> bool:
        try:
            step()
        except MetaHuntError as error:
            if not (patient or isinstance(error, UnreachableError | NotFoundError)):
                raise
            if said.get(topic) != str(error):  # a wait of weeks must not fill the log
                log.warning("%s: %s Looking again every %g s.", topic, error, config.poll_seconds)
            said[topic] = str(error)
            return False
        return True

    joined, waiting = False, list(config.analyses)
    while waiting and not stop.is_set():
        joined = joined or succeeds("enrolment", partial(_join, config), patient=False)
        for name in list(waiting) if joined else []:
            if succeeds(name, partial(_answer, config, name), patient=not until_done):
                waiting.remove(name)
        if waiting:
            stop.wait(config.poll_seconds)
    if not waiting:
        log.info("Every allowed analysis is answered.")
    if not until_done:
        stop.wait()
    elif waiting:
        raise MetaHuntError(
            f"Stopped before answering {quoted(waiting)}. Run it again to go on.", code="stopped"
        )


def _join(config: Config) -> None:
    if Home(config.home).is_enrolled:
        if config.url:
            agent.move(config.home, config.url, allow_http=config.allow_http)
        return
    invite = config.invite or (config.invite_file and read_text(config.invite_file))
    if not (invite and config.url):
        raise InputError(
            f"{config.home} is not enrolled. Give `url` and `invite_file` in the configuration, "
            "or METAHUNT_URL and METAHUNT_INVITE.",
            code="not_enrolled",
        )
    site = agent.enrol(config.home, invite, config.url, allow_http=config.allow_http)
    log.info('Enrolled as "%s".', site)


def _answer(config: Config, name: str) -> None:
    store, allowed = Home(config.home), config.analyses[name]
    if store.last_received(name):
        return
    if name in store.membership().taken:
        log.warning("%s: an earlier release of this site stands. `site submit` replaces it.", name)
        return
    if store.unconfirmed_file(name).exists():
        envelope = read_bytes(store.unconfirmed_file(name))
    else:
        prepared = agent.prepare(
            config.home,
            name,
            allowed.data,
            allowed.covariates,
            decimal=allowed.decimal,
            learner=allowed.learner,
        )
        envelope = prepared.envelope
        for note in prepared.notes:
            log.info("%s: %s", name, note)
    receipt = agent.send(config.home, envelope)
    log.info("%s: the coordinator accepted release %d.", name, receipt.sequence)
