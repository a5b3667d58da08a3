"""A page is written whatever part of it fails."""

import pytest

from metahunt.answers.fit import Fit
from metahunt.answers.omissions import attempt
from metahunt.answers.results import Results
from metahunt.answers.sections import differences, headline, left_out
from metahunt.errors import InputError
from metahunt.protocol import api
from metahunt.report.figures.gallery import Figures
from metahunt.report.page import render_report
from tests.report.test_opening import trial
from tests.report.test_report import fit_of


def fail(*_, **__):
    raise ValueError("a secret cell")


def test_parts_that_fail_are_left_out_with_their_place_and_without_their_text(monkeypatch):
    for owner, name in (
        (Figures, "sites"),
        (left_out, "assess"),
        (differences, "leaving_out"),
        (Fit, "is_of_the_consortium"),
    ):
        monkeypatch.setattr(owner, name, property(fail) if name.startswith("is_") else fail)
    monkeypatch.setattr(headline, "_basis", fail)
    with pytest.warns(RuntimeWarning, match="Left out"):
        text = render_report(Results(fit_of()))
    for what in ("the figure “By x”", "the scores at left-out sites", "the differences between"):
        assert f"Left out: {what}" in text
    assert "There is no overall estimate. MetaHunt failed" in text
    assert "ValueError at differences.py" in text
    assert ("secret" in text, "<svg" in text, "Appendix" in text) == (False, True, True)


def test_what_the_sites_cannot_answer_is_left_out_and_a_mistake_stays_an_error():
    def refuse():
        raise InputError("Only 3 of 8 sites have values.", code="too_few_sites")

    text = render_report(Results(trial(8)), attempt("the predictions", refuse, is_asked=True))
    assert "Left out: the predictions.</strong> Only 3 of 8 sites have values." in text
    with pytest.raises(InputError, match="target_weights"):
        render_report(Results(trial(8), api.Query(target_weights=[1, 2])))
