"""Work for an assistant process, which imports this module and so needs it to be light."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock


def square(item):
    return item**2


def wait_for_file(path):
    deadline = time.monotonic() + 120
    while not path.exists():
        assert time.monotonic() < deadline, f"{path.name} never appeared"
        time.sleep(0.01)


@dataclass
class Chore:
    """The caller holds back until an assistant has met its `fate`."""

    folder: Path
    fate: str = "delivers"
    work: Callable = square
    caller: int = field(default_factory=os.getpid)

    def __call__(self, item):
        if os.getpid() == self.caller:
            wait_for_file(self.folder / "begun")
            return self.work(item)
        print("what a library prints must not reach the pipe", flush=True)
        if self.fate == "delivers":
            if (self.folder / "first").exists():  # so the first result has arrived
                (self.folder / "begun").touch()
            (self.folder / "first").touch()
            return self.work(item)
        with FileLock(self.folder / "alive"):
            (self.folder / "begun").touch()
            if self.fate == "crashes":
                os._exit(3)
            if self.fate == "hangs":
                time.sleep(100)
        raise MemoryError
