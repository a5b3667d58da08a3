"""What an analysis with `uncertainty` gets: unbiased values, error curves and a profile."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from metahunt.errors import InputError, PolicyError
from metahunt.protocol.envelope import unseal
from tests.federation import patients
from tests.site.answers import TRIAL, answer, question, variance

SEXES = ["female", "male"]
MEAN, CONTRAST = [0.5, 0.5], [-1, 1]


def people(count, seed):
    """The noise has variance 1 among women and 9 among men."""
    rows = pd.DataFrame(
        {"sex": SEXES * (count // 2), "arm": np.repeat(["new", "usual"], count // 2)}
    )
    noise = np.random.default_rng(seed).normal(size=count) * np.tile([1, 3], count // 2)
    return rows.assign(score=noise + 5 * (rows["sex"] == "male") + 2 * (rows["arm"] == "new"))


@pytest.mark.parametrize(("estimand", "per_person"), [("mean", [2, 10]), ("cate", [4, 36])])
def test_the_curves_give_each_values_variance_and_a_contrasts(estimand, per_person):
    """In a mean the arms add a variance of 1. An effect is a difference of two halves."""
    found = [answer(question(estimand, sex=SEXES), people(200, seed)) for seed in range(12)]
    for weights in ([1, 0], [0, 1], MEAN, CONTRAST):
        expected = np.square(weights) @ per_person / 100
        assert np.mean([variance(own, weights) for own in found]) == pytest.approx(
            expected, rel=0.2
        )


@pytest.mark.study
def test_the_curves_of_a_small_site_give_the_variance_between_samples():
    """Here 40 people bear 6 parameters, and only the leverage's correction makes up for that."""
    asked, random = question(age=[30.0, 50.0, 70.0], sex=[*SEXES, "male"]), np.random.default_rng(0)
    rows = pd.DataFrame({"age": np.linspace(20, 80, 40), "sex": SEXES * 20})
    # The values are linear in the outcomes, so unit outcomes give their exact variance.
    base = random.normal(size=40)
    values = np.array([answer(asked, rows.assign(score=base + y)).values for y in np.eye(41, 40)])
    exact = np.sum((values[:40] - values[40]) ** 2, axis=0)
    found = [answer(asked, rows.assign(score=random.normal(size=40))) for _ in range(30)]
    estimated = np.mean([np.sum(np.square(own.errors), axis=0) for own in found], axis=0)
    assert_allclose(estimated, exact, rtol=0.2)


@pytest.mark.parametrize(
    ("estimand", "learner", "per_person"),
    [
        ("mean", "boosting", [2, 10]),
        pytest.param("mean", "forest", [2, 10], marks=pytest.mark.study),
        pytest.param("cate", "forest", [4, 36], marks=pytest.mark.study),
        pytest.param("cate", "boosting", [4, 36], marks=pytest.mark.study),
        pytest.param("cate", "causal-forest", [4, 36], marks=pytest.mark.study),
    ],
)
def test_the_curves_of_trees_give_their_variance(estimand, learner, per_person):
    """One split makes these the groups' means. 64 curves give a variance to a fifth."""
    found = [answer(question(estimand, sex=SEXES), people(400, seed), learner) for seed in (0, 1)]
    for weights in (MEAN, CONTRAST):
        expected = np.square(weights) @ per_person / 200
        assert np.mean([variance(own, weights) for own in found]) == pytest.approx(
            expected, rel=0.4
        )


@pytest.mark.parametrize(
    ("learner", "seeds", "slack"),
    [("auto", 12, 0.2), pytest.param("boosting", 2, 0.4, marks=pytest.mark.study)],
)
def test_five_rows_of_one_person_are_not_five_people(learner, seeds, slack):
    copied = (pd.concat([people(200, seed).assign(id=range(200))] * 5) for seed in range(seeds))
    found = [answer(question(sex=SEXES), rows, learner, id="id") for rows in copied]
    assert np.mean([variance(own, CONTRAST) for own in found]) == pytest.approx(0.12, rel=slack)
    assert found[0].profile.levels == {"sex": {"female": 100, "male": 100}}


def test_flat_values_have_the_variance_of_a_share():
    counts, found = range(100, 200, 10), []
    for count in counts:
        rows = people(count, 0).assign(score=np.arange(count) < 2)
        found.append(variance(answer(question(sex=SEXES), rows), MEAN) * count**2 / 2)
    assert np.mean(found) == pytest.approx(1, rel=0.2)


def test_a_weak_signal_at_a_small_site_is_not_shrunk():
    """Noise and its negative cancel in an unbiased learner, so a pair shows the bias itself."""
    rows, random = people(60, 0), np.random.default_rng(0)
    rows["age"] = random.uniform(20, 80, 60)
    truth = 0.005 * rows["age"] + 0.2 * (rows["sex"] == "male")
    noise, kept = random.normal(size=(4, 60)), {}
    for uncertainty in (True, False):
        asked = question(uncertainty=uncertainty, age=[30.0, 70.0, 30.0], sex=["female", *SEXES])
        found = [answer(asked, rows.assign(score=truth + own)).values for own in [*noise, *-noise]]
        young, old, man = np.mean(found, axis=0)
        kept[uncertainty] = np.array([old - young, man - young]) / 0.2
    assert_allclose(kept[True], 1, atol=0.03)
    assert kept[False].max() < 0.9


@pytest.mark.parametrize("id", [None, "id"])
@pytest.mark.parametrize("estimand", ["mean", "cate"])
def test_the_same_rows_in_any_order_give_the_same_signed_release(site, estimand, id):
    site.publish(**question(estimand, age=[30.0, 50.0, 70.0], sex=[*SEXES, "other"]))
    rows = patients(80).assign(id=np.arange(80) % 70, score=np.arange(80) % 3 == 0)
    rows.loc[:3, "sex"] = "other"
    checked, first = site.check(rows, id=id), site.prepare(rows, id=id)
    assert site.prepare(rows.sample(frac=1, random_state=0), id=id).envelope == first.envelope
    assert checked.release == first.release
    assert unseal(first.envelope).payload_type == "application/vnd.metahunt.release.v2+json"


def test_the_curves_have_four_digits_and_depend_on_the_sites_secret(site):
    asked, rows = question(sex=SEXES), people(200, 0)
    site.publish(**asked)
    ours, theirs = site.check(rows).release, answer(asked, rows)
    assert ours.values == theirs.values
    assert np.shape(ours.errors) == (32, 2)
    assert abs(np.corrcoef(np.ravel(ours.errors), np.ravel(theirs.errors))[0, 1]) < 0.9
    assert all(float(f"{error:.3e}") == error for error in np.ravel(ours.errors))


def test_the_profile_is_rounded_and_omits_a_feature_that_few_have():
    rows = people(104, 0).assign(age=np.linspace(20.2, 80.2, 104), weight=[70, 90] + [None] * 102)
    rows.loc[:3, "sex"] = "other"
    asked = question(sex=[*SEXES, "other"], age=[50.0] * 3, weight=[80.0] * 3)
    assert answer(asked, rows).profile.model_dump() == {
        "people": 100,
        "levels": {"sex": {"female": 50, "male": 50, "other": 0}},
        "numbers": {"age": {"mean": 50, "sd": 17}},
    }


@pytest.fixture
def own(site, tmp_path):
    site.publish(**question(sex=[*SEXES, "other"]))

    def release(rows, *values):
        lines = (f"{point},{value}\n" for point, value in enumerate(values, 1))
        (file := tmp_path / "values.csv").write_text("".join(["point,value\n", *lines]))
        return site.prepare(rows, values=file).release

    return release


def test_a_sites_own_model_has_gaps_at_blanks_and_small_levels_and_no_curves(own):
    release = own(people(200, 0), 1.5, "", 3.5)
    assert (release.values, release.errors, release.profile.people) == ([1.5, None, None], [], 200)


def test_a_sites_own_model_without_rows_has_no_profile(own):
    release = own(None, 1.5, "NA", 3.5)
    assert (release.values, release.errors, release.profile) == ([1.5, None, 3.5], [], None)


def test_own_values_that_are_all_blank_or_beyond_any_measurement_are_refused(own):
    with pytest.raises(PolicyError, match="3 of 3 grid points are gaps"):
        own(None, "", "", "")
    with pytest.raises(InputError, match=r'"value": 1 cell'):
        own(None, 1, 1e200, 1)


def test_an_empty_row_of_own_values_is_refused_rather_than_guessed_to_be_a_gap(site, tmp_path):
    site.publish(**question(sex=[*SEXES, "other"]))
    (file := tmp_path / "values.csv").write_text("value\n1.5\n\n3.5\n")
    with pytest.raises(InputError, match='keep the column "point"'):
        site.check(None, values=file)


def test_differential_privacy_takes_part_with_a_noisy_size_alone(site):
    manifest = site.publish(uncertainty=True, treatment=TRIAL)
    rows = patients().assign(sex=["female"] * 198 + ["male"] * 2)
    assert site.check(rows, epsilon=3).release.profile is None
    prepared = site.prepare(rows, epsilon=3)
    release, profile = prepared.release, prepared.release.profile
    release.check_against(manifest)
    assert (release.errors, release.epsilon, profile.levels, profile.numbers) == ([], 3, {}, {})
    assert None not in release.values  # a gap would tell of a small level
    assert site.prepare(rows, epsilon=3).envelope == prepared.envelope


def test_curves_too_large_to_send_are_refused_before_the_ledger_records_them(site):
    site.publish(**question(sex=SEXES))
    rows = people(200, 0)
    with pytest.raises(InputError, match="Check the units"):
        site.prepare(rows.assign(score=rows["score"] * 1e40))
    assert not list(site.home.glob("ledger/entry-*"))
