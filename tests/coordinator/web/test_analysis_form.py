"""The form in which an analysis is written."""

import re
import tomllib
from html import unescape

import pytest

from metahunt.authoring import template
from metahunt.protocol.analysis.manifest import Analysis
from metahunt_coordinator.web.analysis_form import Reading, as_typed
from tests.coordinator.web.test_pages import nonce, visit
from tests.federation import analysis


def example(kind):
    document = tomllib.loads(template(kind).decode())
    document["outcome"].setdefault("label", "the outcome")
    return Analysis.model_validate(document)


def meaning(found):
    """`treated` and `control` are two `arms`, and one chance is that of the second."""
    arms = found.treatment and (
        found.treatment.column,
        found.treatment.levels,
        found.treatment.chances,
    )
    return arms, found.model_dump(exclude={"treatment", "grid"})


@pytest.mark.parametrize("kind", ["trial", "survival", "rate", "mean", "effect"])
def test_a_template_passes_through_the_form_unchanged(kind):
    reading = Reading(as_typed(found := example(kind)))
    assert (meaning(reading.analysis()), reading.faults) == (meaning(found), {})


def test_every_further_setting_passes_through_the_form():
    found = Analysis.model_validate(
        analysis(
            estimand="arms",
            outcome={"column": "y", "label": "y", "range": [0, 0.5], "event": {"min": 0}},
            features={"old": {"column": "age", "range": [0, 99], "cuts": [65.5, 75]}},
            confounders={"x": {"levels": ["a = b", ">=2"]}},
            covariates={"many": {"share_of": {"x": [">=2"]}}, "size": {"row_count": True}},
            include={"ward": ["A", "B, east", '"C"'], "z": {"max": 0}},
            totals={"trustee": "office", "releases": False, "features": {"f": {"range": [-1, 1]}}},
            policy={"min_people": 50},
            sites=["one", "two"],
            grid={},
        )
    )
    read = Reading(as_typed(found)).analysis()
    assert read.confounders["x"].levels == ["a = b", ">=2"]
    assert meaning(read) == meaning(found)


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"name": "no spaces"}, "name", "letters"),
        ({"outcome.label": ""}, "outcome.label", "in words"),
        ({"outcome.column": ""}, "outcome.column", "Fill this in"),
        ({"outcome.times": "14,90"}, "outcome.times", "with a space"),
        ({"outcome.times": "90 14"}, "outcome", "must rise"),
        ({"treatment.arms": "only"}, "treatment.arms", "at least 2"),
        ({"trait.0.high": ""}, "trait.0.high", "both ends"),
        ({"trait.0.low": "", "trait.0.high": ""}, "trait.0.low", "lowest and highest"),
        ({"trait.0.low": "200"}, "trait.0.low", "low below high"),
        ({"trait.1.name": "age"}, "trait.1.name", "of its own"),
        ({"trait.1.levels": "a\nA"}, "trait.1.levels", "twice"),
        ({"totals.only": "true"}, "totals.trustee", "Choose a trustee"),
        ({"grid.size": "0"}, "grid.size", "greater than"),
    ],
)
def test_a_mistake_is_named_at_its_field(changes, field, words):
    reading = Reading(as_typed(example("survival")) | changes)
    assert reading.analysis() is None
    assert list(reading.faults) == [field]
    assert words in reading.faults[field]


def test_a_copy_keeps_its_grid_and_its_file_publishes_the_same(hub, tmp_path):
    hub.client.publish(analysis(outcome={"column": "score", "label": "score"}))
    with visit(hub, hub.token) as browser:
        form = browser.get("/analyses?copy=recovery").text
        assert unescape(re.search(r'name="name"[^>]* value="([^"]*)', form)[1]) == "recovery-2"
        typed = as_typed(hub.client.manifest("recovery")) | {"nonce": nonce(browser)}
        typed |= {"name": "again", "grid.of": re.search(r'"grid.of" value="(\w+)', form)[1]}
        (file := tmp_path / "a.toml").write_bytes(
            browser.post("/analyses", data=typed | {"action": "toml"}).content
        )
        for _ in range(2):
            assert browser.post("/analyses", data=typed | {"action": "publish"}).status_code == 303
        taken = browser.post("/analyses", data=typed | {"action": "publish", "title": "Kept <b>"})
    assert hub.client.publish(file).manifest_digest == hub.client.status("again").manifest_digest
    assert hub.client.manifest("again").grid == hub.client.manifest("recovery").grid
    assert re.search(r'id="name-help"><span class="fault">Another analysis', taken.text)
    assert 'value="Kept &lt;b&gt;"' in taken.text


def test_the_codes_of_an_event_may_share_a_line():
    typed = as_typed(example("mean")) | {"outcome.low": "", "outcome.high": ""}
    typed |= {"outcome.levels": "1\n2\n3\nyes, late", "outcome.event.levels": "1, 2\nyes, late"}
    assert Reading(typed).analysis().outcome.event == ["1", "2", "yes, late"]


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        ("1, 2\n3", ["1", "2", "3"]),
        ("1;2", ["1", "2"]),
        ('"Leeds, north"\nYork', ["Leeds, north", "York"]),
        ("Leeds, north\nYork", None),
        ("1,5", None),
        ('"Leeds", "York"', None),
    ],
)
def test_a_line_of_eligible_codes_is_split_only_if_it_cannot_be_one_code(text, codes):
    rule = {"include.0.name": "ward", "include.0.levels": text}
    reading = Reading(
        {k: v for k, v in as_typed(example("mean")).items() if "include" not in k} | rule
    )
    found = reading.analysis()
    assert (found and found.include["ward"]) == codes
    assert list(reading.faults) == ([] if codes else ["include.0.levels"])
