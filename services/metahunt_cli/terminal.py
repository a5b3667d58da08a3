"""Results go to standard output, and everything else to standard error."""

import json
import logging
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from metahunt_cli.remedies import with_remedy


def say(message: str) -> None:
    sys.stdout.flush()  # a pipe would hold results back, and put them after what is said of them
    print(_printable(message), file=sys.stderr)


def warn(messages: Iterable[str | Warning]) -> None:
    for message in dict.fromkeys(map(with_remedy, messages)):
        say(f"Warning: {message}")


def show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"  # a redirected Windows console lacks most letters
    print(_printable(text).encode(encoding, "backslashreplace").decode(encoding))


def show_json(document: Any) -> None:
    print(json.dumps(document, indent=2, default=_as_json))


def show_json_list(parts: Iterable[list[Any]]) -> None:
    """Print one list, which is too long to hold at once."""
    opening = "["
    for part in filter(None, parts):
        print(opening + json.dumps(part, indent=2)[1:-2], end="")
        opening = ","
    print("\n]" if opening == "," else "[]")


def _as_json(part: Any) -> Any:
    return part.model_dump(mode="json") if hasattr(part, "model_dump") else vars(part)


def show_result(as_json: bool, document: Any, sentence: str) -> None:
    if as_json:
        show_json(document)
    else:
        show(sentence)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return columns that line up. Nothing is cut or wrapped, however narrow the terminal."""
    lines = [[cell(value).replace("\n", " ") for value in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    return "unbounded" if value is None else str(value)


def progress(label: str) -> Callable[[Iterable[Any]], Iterable[Any]]:
    """Return a wrapper for a loop's items, which draws a bar as the loop goes."""
    from rich.console import Console
    from rich.progress import track

    return lambda items: track(list(items), label, console=Console(stderr=True))


@contextmanager
def waiting(label: str) -> Iterator[None]:
    """Show a spinner with the time gone by, or one line where there is no terminal."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if not console.is_terminal:
        say(f"{label}...")
        yield
        return
    with Progress(
        SpinnerColumn(), label, TimeElapsedColumn(), console=console, transient=True
    ) as bar:
        bar.add_task(label, total=None)
        yield


def log_to_terminal() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", stream=sys.stderr)
    for name in ("metahunt_coordinator", "metahunt_site", "uvicorn.access"):
        logging.getLogger(name).setLevel(logging.INFO)


def _printable(text: str) -> str:
    """Text from the other end of a connection must not be able to drive the terminal."""
    if text.replace("\n", "").isprintable():
        return text
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


@contextmanager
def tidy_on_termination() -> Iterator[None]:
    """Take SIGTERM as Ctrl-C, so that whatever is under way clears up after itself."""
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
