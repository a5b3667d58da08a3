import base64
import json

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st
from securesystemslib.dsse import Envelope
from securesystemslib.signer import CryptoSigner, SSlibKey

from metahunt.errors import InputError, MetaHuntError, SignatureError
from metahunt.protocol.documents.invite import Invite
from metahunt.protocol.documents.release import Release
from metahunt.protocol.envelope import seal, unseal
from metahunt.protocol.keys import create_key, decode_public_key, fingerprint, load_key

KEY = Ed25519PrivateKey.from_private_bytes(bytes(range(32)))
PUBLIC = KEY.public_key()
THEIR_KEY = SSlibKey.from_crypto(PUBLIC, keyid=fingerprint(PUBLIC))
TYPE = "application/vnd.example.é+json"  # lengths count bytes, not letters


@given(st.binary())
def test_securesystemslib_verifies_our_envelopes(payload):
    theirs = Envelope.from_dict(json.loads(seal(payload, TYPE, KEY)))
    assert theirs.verify([THEIR_KEY], threshold=1) == {THEIR_KEY.keyid: THEIR_KEY}
    assert (theirs.payload, theirs.payload_type) == (payload, TYPE)


@given(st.binary())
def test_we_verify_securesystemslibs_envelopes(payload):
    theirs = Envelope(payload, TYPE, {})
    theirs.sign(CryptoSigner(KEY, THEIR_KEY))
    assert unseal(json.dumps(theirs.to_dict()).encode()).verify(PUBLIC, TYPE) == payload


def test_base64_is_written_standard_and_read_in_both_alphabets():
    envelope = json.loads(seal(b"\xfb\xff\xfe", TYPE, KEY))
    assert envelope["payload"] == "+//+"
    url_safe = json.dumps(envelope | {"payload": "-__-"}).encode()
    assert unseal(url_safe).verify(PUBLIC, TYPE) == b"\xfb\xff\xfe"


@pytest.mark.parametrize("change", [{"payload": "YWJk"}, {"payloadType": "other"}])
def test_the_signature_binds_the_payload_and_its_type(change):
    altered = json.dumps(json.loads(seal(b"abc", TYPE, KEY)) | change).encode()
    with pytest.raises(SignatureError):
        unseal(altered).verify(PUBLIC, change.get("payloadType", TYPE))


@pytest.mark.parametrize("hint", [{}, {"keyid": ""}, {"keyid": None}])
def test_a_signature_needs_no_keyid(hint):
    envelope = json.loads(seal(b"abc", TYPE, KEY))
    envelope["signatures"] = [{"sig": envelope["signatures"][0]["sig"]} | hint]
    sealed = unseal(json.dumps(envelope).encode())
    assert (sealed.key_id, sealed.verify(PUBLIC, TYPE)) == ("", b"abc")
    with pytest.raises(SignatureError):
        sealed.verify(Ed25519PrivateKey.generate().public_key(), TYPE)


def test_one_kind_of_document_does_not_pass_for_another():
    with pytest.raises(InputError, match="holds 'a', not 'b'"):
        unseal(seal(b"{}", "a", KEY)).verify(PUBLIC, "b")


@given(st.data())
def test_no_changed_byte_yields_another_payload(data):
    envelope = bytearray(seal(b"payload", "kind", KEY))
    envelope[data.draw(st.integers(0, len(envelope) - 1))] = data.draw(st.integers(0, 255))
    try:
        payload = unseal(bytes(envelope)).verify(PUBLIC, "kind")
    except MetaHuntError:
        payload = None
    assert payload in (None, b"payload")


@pytest.mark.parametrize("payload", [b'{"site": "a", "site": "b"}', b"\xff"])
def test_a_payload_must_be_plain_json(payload):
    with pytest.raises(InputError, match="must be JSON"):
        Release.parse(payload, Release.payload_type)


@pytest.mark.parametrize(
    "point",
    ["01" + "00" * 31, "00" * 32, "ec" + "ff" * 30 + "7f", "00" * 31 + "80", "ab" * 31],
    ids=["order 1", "order 4", "order 2", "order 4, negated", "too short"],
)
def test_small_order_and_malformed_keys_are_refused(point):
    with pytest.raises(InputError, match="small order"):
        decode_public_key(base64.b64encode(bytes.fromhex(point)).decode())


def test_a_key_file_is_private_and_loads_again(tmp_path):
    key = create_key(tmp_path / "key")
    assert (tmp_path / "key").stat().st_mode & 0o777 == 0o600
    assert load_key(tmp_path / "key").public_key() == key.public_key()


def test_an_invite_survives_being_folded_but_not_being_cut():
    invite = Invite("a" * 32, "b" * 64)
    assert Invite.parse(f" {invite.code[:70]}\r\n{invite.code[70:]}\n") == invite
    with pytest.raises(InputError, match=f"has {len(invite.code)} characters"):
        Invite.parse(invite.code[:-1])
