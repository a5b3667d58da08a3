"""Arms, times and ratios against results from outside."""

import json
from pathlib import Path

import pandas as pd
import pytest

from benchmarks import questions
from benchmarks.runner import Study
from benchmarks.stroke.arms import KEYS, compare

pytestmark = pytest.mark.study


def test_the_stroke_trials_risks_and_ratios_are_metafors(stroke):
    stored = json.loads(Path(__file__).with_name("heparin-by-metafor.json").read_text("utf-8"))
    theirs = pd.DataFrame(stored["rows"], columns=stored["columns"]).set_index(KEYS)
    ours = compare(stroke, "heparin, death", None, with_r=False)
    assert len(ours) == len(theirs) == 15
    assert ((ours["estimate"] - theirs["estimate"]).abs() < theirs["error"] / 2).all()
    assert ((ours["upper"] - ours["lower"]) < 1.25 * (theirs["upper"] - theirs["lower"])).all()


def test_confounded_censored_rare_events_are_unbiased_and_covered(tmp_path):
    """At this size, the bars of 0.25 and 0.93 are allowed two errors of the simulation."""
    runs = 100
    found = questions.measure(Study(tmp_path, False, 1), "all three", 8, runs)
    assert len(found) == len(questions.ASKED)
    assert found["censored"].between(0.3, 0.37).all()
    assert (found["bias"].abs() < 0.25 + 2 * found["its error"]).all()
    assert (found[["summary covers", "truth covers"]] > 0.93 - 2 * (0.05 / runs) ** 0.5).all(
        axis=None
    )
