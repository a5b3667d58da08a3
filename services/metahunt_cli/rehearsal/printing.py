"""A rehearsal as its user sees it: progress, the findings, and what to do next."""

import re
import shlex
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from textwrap import fill
from threading import Event

from metahunt.answers.words.quantity import MINUS
from metahunt.errors import ConflictError, InputError
from metahunt.report.parts.extra_sections import Section
from metahunt.support.notices import Doubt
from metahunt.support.waiting import wait_for
from metahunt_cli.terminal import progress, say, show, show_json, table, waiting, warn
from metahunt_coordinator.server import running
from metahunt_rehearsal.inputs import Inputs
from metahunt_rehearsal.progress import OnProgress
from metahunt_rehearsal.running import run
from metahunt_site_page.server import running as site_page


def show_rehearsal(inputs: Inputs, out: Path, jobs: int, tell: OnProgress, as_json: bool) -> None:
    for note in inputs.split.notes:
        say(note if isinstance(note, Doubt) else f"Note: {note}")
    found, folder = run(inputs, jobs, tell), out / "rehearsal"
    warnings = found.notices[len(inputs.split.notes) :] * found.has_fit
    if as_json:
        show_json(found.findings.as_json(warnings))
    else:
        show("\n\n".join(map(_as_text, found.sections)))
    say(f"\n{folder} holds a copy of each site's rows. Delete it when you are done.")
    say(f"Every site and its reason is in {folder / 'sites.csv'}.")
    found.require_fit()
    warn(warnings)
    with waiting("Drawing the report"):
        found.write_report(out / "report.html")
    say(f"The report is in {out / 'report.html'}.")
    home = shlex.quote((folder / "coordinator").as_posix())
    asking = "total" if found.findings.totals else "summary"
    say(f"To ask more, with no server: metahunt analysis {asking} {found.name} --home {home}")


@contextmanager
def followed() -> Iterator[OnProgress]:
    """Draw each step's progress. An error that names an argument as `out=` gets its flag."""
    shown: dict[str, Iterator[None]] = {}

    def tell(step: str, done: int, total: int) -> None:
        if not done:
            shown[step] = stack.enter_context(closing(_drawn(step, total)))
        next(shown[step], None)

    try:
        with ExitStack() as stack:
            yield tell
    except (ConflictError, InputError) as error:
        text = re.sub(r"`(\w+)=`", lambda name: f"--{name[1].replace('_', '-')}", str(error))
        raise type(error)(text, code=error.code) from None


def keep_serving(home: Path, port: int = 0, site_home: Path | None = None) -> None:
    with running(home, port) as address, ExitStack() as stack, suppress(KeyboardInterrupt):
        say(f"The dashboard is at {address.url} until you press Ctrl-C.")
        say(f"Sign in with the token in {address.admin_token_file}.")
        if site_home:
            say(f"A site's own page is at {stack.enter_context(site_page(site_home)).url}")
        wait_for(Event())


def _drawn(step: str, total: int) -> Generator[None, None, None]:
    if total == 1:
        with waiting(step):
            yield
    else:
        yield from progress(step)([None] * total)


def _as_text(section: Section) -> str:
    parts = [f"{section.heading}\n{'-' * len(section.heading)}"]
    parts[0] += "\n" + "\n\n".join(fill(text, 100) for text in section.paragraphs)
    parts += [f"{own.caption}:\n{table(own.header, own.rows)}" for own in section.tables]
    return "\n\n".join(parts).replace(MINUS, "-")
