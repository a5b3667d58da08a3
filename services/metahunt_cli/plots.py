"""Writing a figure to the file that `--plot` names."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from metahunt.errors import InputError
from metahunt.support.files import write_atomically
from metahunt_cli.options import check_out
from metahunt_cli.terminal import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = {".png": b"\x89PNG", ".svg": b"<?xml", ".pdf": b"%PDF"}


def check_plot(path: Path | None) -> None:
    if path and path.suffix.lower() not in _FORMATS:
        raise InputError(f"--plot must end in one of {', '.join(_FORMATS)}.")
    if path:
        check_out(path, "a plot", _FORMATS[path.suffix.lower()])


def save_plot(figure: "Figure", path: Path) -> None:
    with warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        figure.savefig(drawn := io.BytesIO(), format=path.suffix[1:].lower(), dpi=150)
    write_atomically(path, drawn.getvalue(), private=False)
    say(f"Drew {path}.")
