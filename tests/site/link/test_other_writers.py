"""Signed files that this version would not have written itself."""

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from metahunt.errors import ConflictError, SignatureError
from metahunt.protocol.envelope import payload_digest
from metahunt_site import agent
from metahunt_site.home import Home
from metahunt_site.link.manifests import get_manifest, keep_manifest
from tests.federation import STATED, without_keyid

pytestmark = pytest.mark.usefixtures("quick_effects")


def test_a_manifest_with_no_keyid_is_taken_only_from_the_pinned_key(site):
    store = Home(site.home)
    manifest, _ = get_manifest(store, "recovery")
    assert keep_manifest(store, without_keyid(manifest.sign(site.coordinator))) == manifest
    with pytest.raises(SignatureError):
        keep_manifest(store, without_keyid(manifest.sign(Ed25519PrivateKey.generate())))


def test_a_release_with_no_keyid_is_still_sent_after_a_rotation(home, data):
    envelope = without_keyid(agent.prepare(home, "recovery", data, STATED).envelope)
    agent.rotate_key(home)
    assert agent.send(home, envelope).release_digest == payload_digest(envelope)


def test_a_manifest_does_not_replace_another_whose_folder_is_the_same_here(site):
    (site.home / "analyses/Recovery").symlink_to("recovery")  # as where case is ignored
    with pytest.raises(ConflictError, match='share a folder with "recovery"'):
        site.publish(name="Recovery")
    assert get_manifest(Home(site.home), "recovery")[0].name == "recovery"
