import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from numpy.testing import assert_allclose

from metahunt.errors import InputError
from metahunt.totals import masks
from metahunt.totals.layout import Layout
from metahunt.totals.sums import People, sums_of, weights_of


def as_integers(whole):
    return [int(low) + (int(high) << 64) for low, high in whole]


def some_people(count, arms=2, seed=0):
    random = np.random.default_rng(seed)
    traits = np.c_[random.integers(3, size=count), random.random(count)]
    traits[random.random(traits.shape) < 0.1] = np.nan
    events, time = 1.0 * (random.random(count) < 0.4), random.integers(0, 14, count) * 1.0
    return People(traits, random.integers(arms, size=count), events, time)


def test_sums_and_differences_are_those_of_whole_numbers_modulo_two_to_the_128():
    terms = [masks.mask_of(bytes([seed]) * 32, 200) for seed in range(5)]
    first, *others = map(as_integers, terms)
    rest = [sum(own) for own in zip(*others, strict=True)]
    pairs = list(zip(first, rest, strict=True))
    assert as_integers(masks.added_up(terms, 200)) == [(a + b) % 2**128 for a, b in pairs]
    assert as_integers(masks.less(*terms)) == [(a - b) % 2**128 for a, b in pairs]


def test_the_stream_is_chacha20s():
    """The first block for a key and a nonce of zeros, from RFC 8439, appendix A.1."""
    assert masks.as_bytes(masks.mask_of(bytes(32), 1)).hex() == "76b8e0ada0f13d90405d6ae55386bd28"


def test_both_masks_give_the_sums_back_and_each_masking_is_new():
    sums = np.array([0, 1, 1e-9, 65535.99999, 65536, 123456789.123, 2.0**59])
    (hidden, seeds), (again, _) = masks.masked(sums), masks.masked(sums)
    found = masks.as_sums(masks.less(hidden, *(masks.mask_of(seed, 7) for seed in seeds)))
    assert_allclose(found, sums, rtol=1e-15, atol=4e-15)
    assert (hidden != again).all()
    with pytest.raises(InputError, match="too large"):
        masks.as_whole(np.array([2.0**61]))


def test_a_seed_unseals_only_with_its_key_and_in_its_context():
    key = X25519PrivateKey.generate()
    sealed = masks.sealed_to(key.public_key().public_bytes_raw(), b"seed", b"here")
    assert masks.unsealed(key, sealed, b"here") == b"seed"
    for other in [(key, sealed, b"there"), (X25519PrivateKey.generate(), sealed, b"here")]:
        with pytest.raises(InputError, match="does not unseal"):
            masks.unsealed(*other)


@pytest.mark.parametrize("kind", ["mean", "risk", "rate", "risk_by_time"])
def test_the_sites_sums_add_up_to_those_of_everyone(kind):
    layout = Layout(kind, 2, (3, 0), (4, 10) * (kind == "risk_by_time"), is_weighted=True)
    everyone, weights = some_people(60), np.linspace(0.1, 1, 60)
    parts = [
        sums_of(layout, People(*(own[some] for own in vars(everyone).values())), weights[some])
        for some in (slice(1), slice(1, 25), slice(25, None))
    ]
    whole = sums_of(layout, everyone, weights)
    assert_allclose(sum(parts), whole, atol=1e-12)
    assert (len(whole), layout.pack(layout.unpack(whole)).tolist()) == (
        layout.n_entries,
        list(whole),
    )


def test_with_a_time_the_products_are_those_of_a_row_for_each_span_entered():
    layout, people = Layout("risk_by_time", 1, (3, 0), (4, 10)), some_people(40, arms=1)
    ends, lines = np.r_[0, layout.time_cuts], []
    for z, event, time in zip(
        layout.columns_of(people.traits), people.outcome, people.follow_up, strict=True
    ):
        for span in (span for span in range(len(ends) - 1) if time > ends[span] or not span):
            steps = np.arange(1, len(ends) - 1) <= span
            exposure = (min(time, ends[span + 1]) - ends[span]) / 10
            lines.append([exposure, event * (time <= ends[span + 1]), *z, *steps])
    exposure, events, *_ = (rows := np.array(lines)).T
    found = layout.unpack(sums_of(layout, people, np.ones(40)))
    assert_allclose(found["exposed"][0], rows[:, 2:].T * exposure @ rows[:, 2:], atol=1e-12)
    assert_allclose(found["outcomes"][0], events @ rows[:, 2:], atol=1e-12)


def test_with_no_feature_the_weights_are_mantel_and_haenszels_but_for_a_secret_factor():
    layout, arm = Layout("risk", 2, is_weighted=True), np.repeat([0, 1], [30, 10])
    people = People(np.empty((40, 0)), arm, np.zeros(40), np.ones(40))
    weights = weights_of(layout, people, np.random.default_rng(0))
    assert_allclose(np.bincount(arm, weights), [30 * 10 / 40] * 2)
    factors = weights / np.where(arm, 0.75, 0.25)
    assert 0.85 < factors.min() < 0.95 < 1.05 < factors.max() < 1.15
    alone = People(np.empty((5, 0)), np.zeros(5, int), np.zeros(5), np.ones(5))
    assert not weights_of(layout, alone, np.random.default_rng(0)).any()


@pytest.mark.parametrize("arms", [2, 3])
def test_the_weights_make_the_arms_alike(arms):
    random = np.random.default_rng(1)
    number = random.random(6000)
    arm = (
        3 * np.outer(number, range(arms)) - range(arms) + random.gumbel(size=(6000, arms))
    ).argmax(1)
    people = People(number[:, None], arm, np.zeros(6000), np.ones(6000))
    weights = weights_of(Layout("risk", arms, (0,), is_weighted=True), people, random)
    assert np.ptp(np.bincount(arm, number) / np.bincount(arm)) > 0.2
    assert np.ptp(np.bincount(arm, weights * number) / np.bincount(arm, weights)) < 0.02
