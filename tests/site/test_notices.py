"""Notices keep their codes, and what a page may show names no flag."""

import ast
import copy
import pickle
import re

import pytest

from metahunt.errors import PolicyError
from metahunt.support.notices import Doubt, Notice
from tests.federation import ROOT, patients

SHOWN_ON_PAGES = ["site_agent", *(f"shared/metahunt/{n}" for n in ("people", "tables", "target"))]


@pytest.mark.parametrize("kind", [Notice, Doubt])
def test_a_notice_is_the_same_in_another_process(kind):
    notice = kind("a_code", "Some words.")
    for other in (pickle.loads(pickle.dumps(notice)), copy.deepcopy(notice)):
        assert (type(other), other.code, other.text) == (kind, "a_code", notice.text)
    reworded = notice.reworded("Other words.")
    assert (type(reworded), reworded.code, reworded.text) == (kind, "a_code", "Other words.")


@pytest.mark.parametrize("folder", SHOWN_ON_PAGES)
def test_no_text_names_a_flag(folder):
    files = [path for path in (ROOT / folder).rglob("*.py") if path.name != "offline.py"]
    texts = [
        node.value
        for path in files
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    assert texts
    assert [text for text in texts if re.search(r"(^|[ (`])--[a-z]", text)] == []


@pytest.mark.parametrize(
    ("policy", "mended_by"), [({"max_grid_points": 7}, "analyst"), ({"min_people": 201}, None)]
)
def test_a_refusal_says_whether_only_the_analyst_can_mend_it(site, policy, mended_by):
    with pytest.raises(PolicyError) as refusal:
        site.check(patients(), policy=policy)
    (failed,) = [own for own in refusal.value.verdicts if own.status == "failed"]
    assert failed.mended_by == mended_by
