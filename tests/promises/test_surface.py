"""A program written against a release keeps working. surface-VERSION.txt is never edited."""

from pathlib import Path

import pytest

from tests.processes import finish
from tests.promises.surface import surface

HERE = Path(__file__).parent


@pytest.mark.parametrize("file", sorted(HERE.glob("surface-*.txt")), ids=lambda path: path.stem)
def test_nothing_that_was_released_has_gone(file):
    assert sorted(set(file.read_text().splitlines()) - set(surface())) == []


def test_the_list_is_that_of_the_release_itself(old):
    printed = finish([*old.python, HERE / "surface.py"])
    assert printed == (HERE / f"surface-{old.version}.txt").read_text()
