"""Differential privacy: what reaches a release, and the budget."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from metahunt.errors import InputError, PolicyError
from metahunt.learners import private_ridge
from metahunt.protocol.analysis.manifest import Analysis
from metahunt.support.validation import validate
from metahunt_site import agent
from metahunt_site.disclosure.ledger import Ledger
from metahunt_site.home import Home
from tests.federation import AGES, analysis, patients

TRIAL = {"treatment": analysis()["treatment"] | {"propensity": 0.5}}


@pytest.fixture(autouse=True)
def trial(site):
    site.publish(**TRIAL)


def spent(site):
    return Ledger(Home(site.home)).spent()


def test_rows_reach_the_release_through_noisy_sums_alone_which_share_epsilon(site, monkeypatch):
    shares = []

    def all_noise(sums, sensitivity, epsilon):
        shares.append(epsilon)
        return np.arange(1.0, len(sums) + 1) * sensitivity * (20 - len(shares) % 12)

    monkeypatch.setattr(private_ridge, "add_noise", all_noise)
    first = site.prepare(patients(), epsilon=2).release
    assert [sum(shares[:6]), sum(shares[6:])] == pytest.approx([2, 2])  # for each arm
    others = patients(90, seed=1).assign(sex="male", age=[np.nan, 30, 31] * 30)
    second = site.prepare(others, epsilon=2).release
    assert np.ptp(first.values) > 0
    assert (second.values, second.covariates) == (first.values, first.covariates)


@pytest.mark.parametrize("chance", [None, 0.5, 0.25])
def test_with_little_noise_it_finds_the_mean_or_the_effect(site, chance):
    rows, ages = patients(40_000), np.tile(AGES, 2)
    treated = np.random.default_rng(5).random(len(rows)) < (chance or 1)
    rows["arm"] = np.where(treated, "new", "usual")
    rows["score"] = 45 + treated * (rows["age"] / 5 - 6 * (rows["sex"] == "male"))
    if chance:
        site.publish(treatment=TRIAL["treatment"] | {"propensity": chance})
    else:
        site.publish(estimand="mean", treatment=None)
    release = site.prepare(rows, epsilon=500, policy={"epsilon_budget": 500}).release
    truth = 45 * (not chance) + ages / 5 - np.repeat([0, 6], 4)
    assert_allclose(release.values, truth, atol=0.6)
    assert release.covariates == {"mean_age": 50, "size": 40_000}


def test_a_person_enters_the_sums_of_one_arm_only(site, monkeypatch):
    seen = []
    monkeypatch.setattr(private_ridge, "add_noise", lambda sums, *_: seen.append(sums) or sums)
    for count in (200, 201):
        site.check(patients(201)[:count], epsilon=1)
    moved = [not np.array_equal(*pair) for pair in zip(seen[:12], seen[12:], strict=True)]
    assert sorted([moved[:6], moved[6:]]) == [[False] * 6, [True] * 6]


def test_arms_of_unequal_size_are_not_taken_for_an_effect(site):
    rows = patients(1000).assign(arm=["new"] * 540 + ["usual"] * 460, score=5)
    release = site.prepare(rows, epsilon=500, policy={"epsilon_budget": 500}).release
    assert_allclose(release.values, 0, atol=0.3)


def test_counts_and_means_are_noised_too(site):
    releases = [site.prepare(patients(seed=seed), epsilon=0.02).release for seed in range(12)]
    assert any(abs(release.covariates["size"] - 200) > 50 for release in releases)
    assert any(abs(release.covariates["mean_age"] - 50) > 8 for release in releases)
    assert all(18 <= release.covariates["mean_age"] <= 90 for release in releases)


def test_a_repeat_returns_the_stored_release_and_spends_nothing(site):
    first = site.prepare(patients(), epsilon=3)
    assert site.prepare(patients()[::-1], epsilon=3).envelope == first.envelope
    assert site.check(patients(), epsilon=3).release == first.release
    site.prepare(patients(300, seed=1), epsilon=7)
    again = site.prepare(patients(), epsilon=3).release
    assert (again.sequence, again.values) == (3, first.release.values)
    assert again.covariates == first.release.covariates
    assert spent(site) == 10


def test_an_exhausted_budget_refuses_across_analyses_and_no_reason_overrides_it(site):
    site.publish(**TRIAL, name="other", policy={"epsilon": 3})
    site.prepare(patients(), epsilon=8)
    with pytest.raises(PolicyError, match="epsilon 10 in all, but 8 is spent, and this takes 3"):
        site.prepare(patients(), "other", epsilon=5, override="please")
    assert site.prepare(patients(), "other", epsilon=2).release.sequence == 1


def test_a_check_shows_no_noise_that_the_ledger_has_not_paid_for(site):
    review = site.check(patients(), epsilon=1)
    assert (review.release.values, review.release.covariates) == ([], {})
    assert (review.undrawn, spent(site)) == (["values", "mean_age", "size"], 0)


def test_noise_survives_a_kill_between_the_ledger_and_the_release(site, monkeypatch):
    def killed(path, content):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(agent, "write_atomically", killed)
        with pytest.raises(KeyboardInterrupt):
            site.prepare(patients(), epsilon=1)
    (entry,) = Ledger(Home(site.home)).entries()
    assert site.prepare(patients(), epsilon=1).release.values == entry.noised.values
    assert spent(site) == 1


def test_it_refuses_what_it_cannot_protect(site, tmp_path, monkeypatch):
    private = {"policy": {"epsilon": 1}}
    twice = pd.concat([patients().reset_index()] * 2)
    with pytest.raises(PolicyError, match="400 rows hold 200 people"):
        site.prepare(twice, id="index", **private)
    with pytest.raises(PolicyError, match="cannot noise your own values"):
        site.prepare(patients(), values=tmp_path / "values.csv", **private)
    monkeypatch.setitem(sys.modules, "opendp.domains", None)
    with pytest.raises(InputError, match=r'pip install "\.\[dp\]"'):
        site.prepare(patients(), **private)
    site.publish(outcome={"column": "score"})
    with pytest.raises(PolicyError, match=r"lacks outcome\.range, treatment\.propensity"):
        site.prepare(patients(), **private)
    assert spent(site) == 0


def test_an_analysis_cannot_ask_for_privacy_without_what_it_needs():
    with pytest.raises(InputError, match=r"epsilon needs treatment\.propensity"):
        validate(Analysis, analysis(policy={"epsilon": 1}), "The analysis")
