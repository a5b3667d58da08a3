"""A bundle as a file: what it holds, and what becomes of it in a stranger's hands."""

import base64
import json
import shutil
from contextlib import suppress
from pathlib import Path
from zipfile import ZIP_BZIP2, ZIP_DEFLATED, ZipFile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from metahunt.errors import InputError, TooLargeError
from metahunt_coordinator.audit.verification.bundle import verify
from tests.coordinator.audit.bundles import (
    only_failure,
    read,
)
from tests.federation import rezip


def test_a_bundle_tells_nothing_of_other_analyses_and_holds_no_withdrawn_release(honest):
    with ZipFile(honest.bundle) as zipped:
        assert b"confidential" not in b"".join(map(zipped.read, zipped.namelist()))
        releases = [name for name in zipped.namelist() if name.startswith("submissions/")]
    assert sorted(releases) == [f"submissions/site-0{number}.json" for number in range(7)]


def test_dropping_or_altering_any_file_fails_by_its_name(honest):
    with ZipFile(honest.bundle) as zipped:
        files = set(zipped.namelist()) - {"bundle.json"}
    assert {file.partition("/")[0] for file in files} >= {"withdrawals", "rotations"}
    for file in files:
        content = bytearray(read(honest.bundle, file))
        content[content.find(b'"payload":"') + 20 if b"payload" in content else 60] ^= 1
        for change in (None, bytes(content)):
            assert only_failure(rezip(honest.bundle, {file: change})).startswith(file)


def test_an_added_edited_or_swapped_release_fails_by_its_name(honest):
    envelope = json.loads(read(honest.bundle, "submissions/site-03.json"))
    release = json.loads(base64.b64decode(envelope["payload"]))
    release["values"][0] += 1e-9
    envelope["payload"] = base64.b64encode(json.dumps(release).encode()).decode()
    cases = [
        ("submissions/site-03.json", json.dumps(envelope).encode(), "signature does not match"),
        ("submissions/extra.json", honest.replaced, "was added"),
        ("submissions/site-00.json", honest.replaced, "signature does not match"),
    ]
    for file, content, words in cases:
        failure = only_failure(rezip(honest.bundle, {file: content}))
        assert failure.startswith(file)
        assert words in failure


def test_the_log_cannot_be_cut_thinned_or_hidden(honest):
    lines = read(honest.bundle, "log.jsonl").splitlines()
    place = next(n for n, line in enumerate(lines) if b"release_accepted" in line)
    hidden = json.dumps(json.loads(lines[place]) | {"change": None}).encode()
    cases = {
        "does not end in the head": lines[:-1],
        f"lacks its entry {place + 1}": lines[:place] + lines[place + 1 :],
        "is withheld": [*lines[:place], hidden, *lines[place + 1 :]],
    }
    for words, kept in cases.items():
        assert words in only_failure(rezip(honest.bundle, {"log.jsonl": b"\n".join(kept)}))


def test_a_bundle_survives_being_unzipped_and_zipped_with_its_folder(honest, tmp_path):
    shutil.unpack_archive(honest.bundle, tmp_path / "recovery")
    (tmp_path / "recovery/.DS_Store").write_text("litter")
    assert verify(Path(shutil.make_archive(tmp_path / "again", "zip", tmp_path, "recovery"))).passed


def test_what_is_no_bundle_or_too_large_is_refused_unread(honest, tmp_path):
    with ZipFile(
        bomb := shutil.copy(honest.bundle, tmp_path / "bomb.zip"), "a", ZIP_DEFLATED
    ) as zipped:
        zipped.writestr("padding", b"")
        zipped.getinfo("padding").file_size = 3 * 2**30
    with ZipFile(
        dense := shutil.copy(honest.bundle, tmp_path / "dense.zip"), "a", ZIP_BZIP2
    ) as zipped:
        zipped.writestr("padding", b"")
    twice = rezip(honest.bundle, {"./fit.json": b"{}"})
    header = json.loads(read(honest.bundle, "bundle.json")) | {"format": 4}
    cases = [
        (bomb, TooLargeError, "3 GiB unzipped, and the limit is 2"),
        (dense, InputError, "another compression"),
        (twice, InputError, "fit.json twice"),
        (rezip(honest.bundle, {"bundle.json": json.dumps(header)}), InputError, "has format 4"),
        (honest.home / "admin.token", InputError, "not a whole zip"),
        (tmp_path / "absent.zip", InputError, "No such file"),
    ]
    for path, kind, words in cases:
        with pytest.raises(kind, match=words):
            verify(path)


@given(st.data())
def test_no_damaged_byte_of_a_bundle_gives_a_traceback(honest, data):
    content = bytearray(honest.bundle.read_bytes())
    content[-data.draw(st.integers(1, 1200))] ^= data.draw(st.integers(1, 255))  # the zip's index
    (damaged := honest.bundle.with_name("damaged.zip")).write_bytes(content)
    with suppress(InputError):
        verdict = verify(damaged)
        assert verdict.failures or verdict.recomputed
