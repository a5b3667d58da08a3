"""A coordinator that belongs to one run, in a folder that the next run replaces."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from metahunt.answers.fit import Fit
from metahunt.client import Client
from metahunt.errors import ConflictError, InputError
from metahunt.support.files import make_private_folder, read_text, unwritable, write_atomically
from metahunt_coordinator.fits import finished
from metahunt_coordinator.home import open_home, sole_server
from metahunt_coordinator.membership.tokens import Caller, Role
from metahunt_coordinator.server import running


@dataclass(frozen=True)
class Hub:
    home: Path
    client: Client

    def newest_fit(self, analysis: str) -> Fit:
        with open_home(self.home) as coordinator:
            return finished.load(coordinator, analysis, None, Caller(Role.ADMIN, "admin"))


@contextmanager
def local_hub(folder: Path) -> Iterator[Hub]:
    """Serve on loopback. Nothing in the environment can point this at another coordinator."""
    with (
        running(home := folder / "coordinator") as address,
        Client(address.url, read_text(address.admin_token_file)) as client,
    ):
        yield Hub(home, client)


def fresh_folder(folder: Path, maker: str) -> Path:
    """Clear what an earlier run of this `maker` left, and nobody else's files."""
    marker = folder / f".metahunt-{maker}"
    if folder.exists():
        if not marker.exists():
            raise InputError(
                f"{folder} exists, and the {maker} did not make it. Choose another `out=`."
            )
        try:
            with sole_server(folder / "coordinator"):
                pass
            shutil.rmtree(folder)
        except ConflictError as error:
            raise ConflictError(
                f"A coordinator is still serving from {folder}. Stop it, or choose another `out=`.",
                code=error.code,
            ) from None
        except OSError as error:
            raise unwritable(folder, error) from None
    make_private_folder(folder)
    write_atomically(marker, f"The next {maker} replaces this folder.\n".encode(), private=False)
    return folder
