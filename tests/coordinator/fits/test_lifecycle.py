"""An analysis over the months: withdrawals, closing, refits, and a site's absurd numbers."""

import numpy as np
import pytest

from metahunt.errors import FitError
from metahunt.protocol.documents.release import Receipt
from metahunt.protocol.keys import decode_public_key
from tests.federation import TARGET, assert_problem, site_content, start_hub
from tests.processes import wait_until

QUICK = {"method": "paper", "n_bases": 2}


def settled(hub):
    wait_until(
        lambda: all(fit.state in ("finished", "failed") for fit in hub.client.fits("recovery")),
        "every fit has ended",
    )
    return hub.client.fits("recovery")


def test_later_fits_leave_out_who_has_left_and_earlier_ones_are_marked(hub):
    signers = hub.populate(7)
    earlier = hub.client.fit("recovery", **QUICK)
    assert not hub.client.predict("recovery", TARGET, 0.2).out_of_date
    hub.upload(signers[1].release(sequence=2))  # a withdrawal takes back the replaced one too
    hub.withdraw(signers[1].withdrawal(3)).raise_for_status()
    hub.client.revoke_site("site-04")

    marked = hub.client.fit_status(earlier.id)
    assert (marked.sites, marked.withdrawn, marked.revoked) == (
        earlier.sites,
        ["site-01"],
        ["site-04"],
    )
    answer = hub.client.predict("recovery", TARGET, 0.2, "mean")
    assert answer.out_of_date
    assert answer.predictions[0].warnings == marked.out_of_date
    assert ['"site-01"' in text for text in marked.out_of_date] == [True, False]

    later = hub.client.fit("recovery", **QUICK)
    assert set(earlier.sites) - set(later.sites) == {"site-01", "site-04"}
    assert (later.out_of_date, hub.client.predict("recovery", TARGET).out_of_date) == ([], False)


def test_a_withdrawal_uses_up_a_number_and_no_replay_undoes_it(hub):
    (site,) = hub.populate(1)
    assert_problem(hub.withdraw(site.withdrawal(1)), 409, "sequence_conflict", "number 1")
    first, again = (hub.withdraw(site.withdrawal(2)).content for _ in range(2))
    receipt = Receipt.verified(first, decode_public_key(hub.client.coordinator().public_key))
    assert (again, receipt.kind, receipt.sequence) == (first, "withdrawal", 2)
    for sequence in (1, 2):
        assert_problem(
            hub.upload(site.release(sequence=sequence)), 409, "sequence_conflict", "a withdrawal"
        )
    assert hub.client.status("recovery").submissions == 0

    assert hub.upload(site.release(sequence=3)).status_code == 201
    assert hub.withdraw(site.withdrawal(2)).status_code == 409
    assert_problem(hub.withdraw(site.release(sequence=4)), 422, "wrong_payload_type", "withdrawal")
    forged = hub.enrol("south").withdrawal(9, site=site.name)
    assert_problem(hub.withdraw(forged), 403, "forbidden", "only for itself")
    assert hub.client.status("recovery").submissions == 1


def test_a_closed_analysis_takes_no_release_but_honours_retries_and_withdrawals(hub):
    first, second = hub.populate(2)
    receipt = hub.upload(first.release()).content
    assert hub.client.configure("recovery", closed=True).closed
    assert_problem(hub.upload(first.release(sequence=2)), 409, "analysis_closed", "reopen")
    assert hub.upload(first.release()).content == receipt
    assert hub.withdraw(second.withdrawal(2)).status_code == 201
    assert hub.client.configure("recovery", refit=True).closed
    hub.client.configure("recovery", closed=False)
    assert hub.upload(first.release(sequence=2)).status_code == 201


def test_refits_follow_the_submissions_with_the_analysts_options(hub):
    signers = hub.populate(4)
    hub.client.configure("recovery", refit=True)
    hub.upload(signers[0].release(sequence=2))
    assert hub.client.fits("recovery") == []
    hub.upload(hub.enrol("site-04").release(**site_content(4)))
    assert [(fit.automatic, len(fit.sites)) for fit in settled(hub)] == [(True, 5)]

    hub.client.fit("recovery", folds={f"site-0{n}": n % 2 for n in range(5)}, **QUICK)
    hub.upload(hub.enrol("site-05").release(**site_content(5)))
    newest = settled(hub)[0]
    assert (newest.state, len(newest.sites), newest.options["method"]) == ("finished", 6, "paper")
    hub.withdraw(signers[1].withdrawal(2))
    assert "site-01" not in settled(hub)[0].sites
    assert not hub.client.predict("recovery", TARGET).out_of_date


def test_a_burst_of_releases_queues_one_refit_which_uses_them_all(hub, gate):
    signers = hub.populate(6)
    asked = hub.client.start_fit("recovery", **QUICK)
    hub.client.configure("recovery", refit=True)
    for number, signer in enumerate(signers):
        hub.upload(signer.release(sequence=2, **site_content(number + 1)))
    gate.set()
    refit, first = settled(hub)
    assert [row.sequence for row in hub.client.record(refit.id).submissions] == [2] * 6
    assert [row.sequence for row in hub.client.record(asked.id).submissions] == [1] * 6
    assert (refit.out_of_date, len(first.out_of_date)) == ([], 1)
    assert refit.options == first.options  # though that fit had not finished


def test_a_waiting_refit_follows_a_later_request_and_none_follows_a_failed_one(hub, gate):
    signers = hub.populate(6)
    hub.client.start_fit("recovery", **QUICK)
    hub.client.configure("recovery", refit=True)
    hub.upload(signers[0].release(sequence=2))
    hub.client.start_fit("recovery", **QUICK, conformal="none")
    gate.set()
    assert [(fit.automatic, fit.options["conformal"]) for fit in settled(hub)[:2]] == [
        (False, "none"),
        (True, "none"),
    ]
    hub.upload(signers[0].release(sequence=3, values=[1e30] * 8))
    with pytest.raises(FitError):
        hub.client.fit("recovery", **QUICK, conformal="cv+")
    hub.upload(signers[0].release(sequence=4))
    newest = settled(hub)[0]
    assert (newest.state, newest.options["conformal"]) == ("finished", "none")


def test_a_fit_that_is_out_of_date_advises_only_what_can_be_done(hub):
    signers = hub.populate(6)
    fit = hub.client.fit("recovery", **QUICK)
    for signer, advice in ((signers[0], "Fit again."), (signers[1], "5 sites, and 4 remain.")):
        hub.withdraw(signer.withdrawal(2))
        (sentence,) = hub.client.fit_status(fit.id).out_of_date
        assert advice in sentence
    assert "Fit again for a summary" in sentence
    for signer in signers[2:5]:
        hub.withdraw(signer.withdrawal(2))
    (sentence,) = hub.client.fit_status(fit.id).out_of_date
    assert ("2 sites, and 1 remains" in sentence, "Fit again" in sentence) == (True, False)


def test_the_queue_is_bounded_and_a_repeated_request_adds_nothing(tmp_path, database_url, gate):
    with start_hub(tmp_path, database_url=database_url, most_queued_fits=2) as hub:
        hub.populate(5)

        def ask(key):
            route = f"/v1/analyses/recovery/fits?idempotency_key={key}"
            return hub.call("POST", route, json=QUICK)

        first, second, repeat = (ask(key).json()["id"] for key in "aba")
        assert first == repeat != second
        assert_problem(refused := ask("c"), 429, "queue_full", "2 unfinished fits")
        assert refused.headers["retry-after"] == "60"
        gate.set()
        assert len(settled(hub)) == 2
        assert (ask("a").json()["state"], ask("c").status_code) == ("finished", 202)


def test_huge_numbers_from_one_site_give_a_sound_fit_or_an_error_that_names_it(hub):
    signer, sequences = hub.populate(8)[3], iter(range(2, 99))
    usual = site_content(3)

    def fit(change, **options):
        hub.upload(signer.release(sequence=next(sequences), **usual | change)).raise_for_status()
        return hub.client.fit("recovery", **options)

    def mean():
        (found,) = hub.client.predict("recovery", TARGET, 0.2, "mean").predictions
        return [found.lower, found.estimate, found.upper]

    for change in (
        *({"values": [size] * 8} for size in (1e4, -1e30, 1e100)),
        {"values": [1e100, *usual["values"][1:]]},
        {"covariates": usual["covariates"] | {"beds": -1e100}},
    ):
        with pytest.raises(FitError, match='of "site-03" are over'):
            fit(change)

    # Every site's true mean is 3.5. A claimed size can at most double a site's weight.
    fit({"covariates": usual["covariates"] | {"size": 1e100}})
    assert mean() == pytest.approx([3.5] * 3, abs=0.3)
    assert '"site-03" are over 10 times' in fit({"values": [500] * 8}).warnings[0]
    assert '"site-03"' in fit({"values": [1e100] * 8}, keep_extreme=True).warnings[0]
    assert np.isfinite(mean()).all()
