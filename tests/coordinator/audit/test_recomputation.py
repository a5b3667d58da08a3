"""Running a bundle's fit again: honest results, and ones that a coordinator rigged and signed."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from metahunt.method.sites.checks import Sites
from metahunt.protocol.keys import digest
from metahunt_coordinator.audit.verification.bundle import verify
from metahunt_coordinator.fits import computing
from tests.coordinator.audit.bundles import (
    QUICK,
    export,
    only_failure,
    read,
)
from tests.federation import analysis, site_content, start_hub

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "options",
    [
        {"quantile_alpha": 0.3, "grid_weights": list(range(8)), "random_state": 5},
        QUICK | {"conformal": "cv+", "evaluate": {"alpha": 0.3, "max_sites": 2}},
    ],
)
def test_a_fit_is_recomputed_from_its_bundle(hub, tmp_path, options):
    hub.populate(6)
    verdict = verify(export(hub, tmp_path / "bundle.zip", **options))
    assert (verdict.failures, verdict.recomputed) == ([], True)
    assert verdict.difference < 1e-9
    record = hub.client.record(verdict.fit)
    assert (record.seed, record.algorithm_version) == (options.get("random_state", 0), 1)
    assert record.manifest_digest == hub.client.status("recovery").manifest_digest
    assert [(row.site, row.release_digest) for row in record.submissions] == [
        (row.site, row.release_digest) for row in hub.client.submissions("recovery")
    ]
    assert verdict.digests["model"] == digest(read(tmp_path / "bundle.zip", "model.npz"))
    assert verdict.digests["log_head"] == record.log_head
    assert verdict.releases == {row.site: row.release_digest for row in record.submissions}


def test_verifying_an_evaluation_reports_each_site_that_it_leaves_out(rogue, tmp_path):
    bundle, seen = export(rogue, tmp_path / "bundle.zip", **QUICK, evaluate={"alpha": 0.3}), []

    def noted(sites):
        for site in sites:
            yield site
            seen.append(site)

    assert verify(bundle, progress=noted).passed
    assert seen == list(range(7))


@pytest.mark.parametrize("options", [{}, QUICK], ids=["blend", "paper"])
@pytest.mark.parametrize(
    ("declared", "stated"),
    [({}, {}), ({"size": {"row_count": True}}, {"size": 200}), ({"beds": {}}, {"beds": 1})],
    ids=["none", "a row count", "a constant"],
)
def test_a_fit_that_uses_no_covariate_is_recomputed(tmp_path, declared, stated, options):
    with start_hub(tmp_path / "home") as hub:
        hub.client.publish(analysis(covariates=declared))
        for number in range(5):
            content = site_content(number) | {"covariates": stated}
            hub.upload(hub.enrol(f"site-{number}").release(**content)).raise_for_status()
        verdict = verify(export(hub, tmp_path / "bundle.zip", **options))
        assert hub.client.fit_status(verdict.fit).covariates == []
    assert (verdict.failures, verdict.recomputed) == ([], True)
    assert verdict.difference < 1e-9


def tilted(model, summary):
    predictor = replace(model.predictor, mixing=model.predictor.mixing * 1.01)
    return replace(model, predictor=predictor), summary


def narrowed(model, summary):
    """Intervals shrink if the predictor that saw every site stands in for the folds' own."""
    folds = [
        replace(fit, predictor=replace(model.predictor, training=fit.predictor.training))
        for fit in model.held_out
    ]
    return replace(model, held_out=folds), summary


def other_values(model, summary):
    return replace(
        model, sites=replace(model.sites, functions=np.flipud(model.sites.functions))
    ), summary


def flattered(model, summary):
    return model, summary.model_copy(update={"cv_error": {2: 0.0}})


def halved(model, summary):
    curve = {size: error / 2 for size, error in model.reconstruction_error.items()}
    return replace(model, reconstruction_error=curve), summary


def forging(**fields):
    return lambda model, summary: (replace(model, **fields), summary)


def forging_hunt(**fields):
    return lambda model, summary: (replace(model, hunt=replace(model.hunt, **fields)), summary)


@pytest.fixture(scope="module")
def rigger(honest, tmp_path_factory):
    """One coordinator signs every rigged result, since no fit bears on another."""
    with start_hub(shutil.copytree(honest.home, tmp_path_factory.mktemp("rigger") / "home")) as hub:
        yield hub


@pytest.mark.parametrize(
    ("rig", "words"),
    [
        (tilted, "model.npz: It does not follow"),
        (narrowed, "model.npz: It does not follow"),
        (other_values, "model.npz: It holds other values"),
        (flattered, "result.json: Its cv_error does not follow"),
        (forging(weights=np.full((7, 2), 0.5)), "model.npz: It does not follow"),
        (forging(cv_error={2: 0.0}), "model.npz: Its cv_error"),
        (halved, "model.npz: Its reconstruction_error"),
        (forging(reconstruction_error={}), "model.npz: Its summary"),
        (forging(covariates_used=["beds"]), "model.npz: Its covariates"),
        (forging(shares={"mean": 1.0}), "model.npz: Its shares"),
        (forging_hunt(radius=99.0), "model.npz: Its radius"),
        (forging_hunt(selected=np.array([0, 0])), "model.npz: It does not follow"),
        (forging_hunt(mixing=np.full((2, 7), 1 / 7)), "model.npz: It does not follow"),
    ],
)
def test_a_rigged_result_fails_though_the_coordinator_signed_it(rigger, tmp_path, rig, words):
    compute = computing.compute
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(computing, "compute", lambda *given: rig(*compute(*given)))
        bundle = export(rigger, tmp_path / "bundle.zip", **QUICK)
    assert only_failure(bundle).startswith(words)


def test_a_warning_that_was_removed_is_noted(honest, rogue, tmp_path):
    values = [25 * value for value in site_content(3)["values"]]
    rogue.upload(replace(honest.signers[3], hub=rogue).release(sequence=2, values=values))
    assert len(verify(export(rogue, tmp_path / "true.zip", **QUICK)).notes) == 1
    compute = computing.compute

    def silenced(*given):
        model, summary = compute(*given)
        return replace(model, warnings=[]), summary.model_copy(update={"warnings": []})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(computing, "compute", silenced)
        bundle = export(rogue, tmp_path / "bundle.zip", **QUICK)
    assert 'bundle lacks: The values of "site-03" are over 10 times' in verify(bundle).notes[1]


def test_a_fit_of_another_algorithm_is_not_recomputed(rogue, tmp_path, monkeypatch):
    monkeypatch.setattr(Sites, "algorithm", 999)
    verdict = verify(export(rogue, tmp_path / "bundle.zip", **QUICK))
    assert (verdict.passed, verdict.recomputed) == (True, False)
    assert "not recomputed" in verdict.unproven[-1]
