"""Pods on one PostgreSQL, and receipts for an outside verifier."""

import json
import urllib.request

import pytest
from scitt_cose import verify_receipt

from harness import podseal, postgres, records, sidecar


@pytest.fixture
def folder(tmp_path):
    return tmp_path


def fetch(url):
    return urllib.request.urlopen(url).read()


def test_scitt_cose_accepts_every_receipt_and_only_for_its_own_record(folder):
    podseal(folder, "attest", stdin='{"input": "x"}\n' * 5)
    key = podseal(folder, "identity", "--as", "receipt")
    with sidecar(folder) as url:
        fetch(f"{url}/ready")
        hashes = [record["ar_hash"].removeprefix("blake3:") for record in records(folder)]
        assert len(hashes) == 7
        for entry, other in zip(hashes, hashes[1:] + hashes[:1], strict=True):
            receipt = fetch(f"{url}/v1/proofs/inclusion/{entry}?cose=true")
            assert verify_receipt(receipt, leaf_entry_hex=entry, log_public_key_pem=key).ok
            assert not verify_receipt(receipt, leaf_entry_hex=other, log_public_key_pem=key).ok


def test_ancestry_and_verification_follow_references_across_pods(folder):
    with postgres() as database, pytest.MonkeyPatch.context() as patch:
        parent = json.loads(podseal(folder, "attest", "--data", "a", "--json", stdin='{"input": "x"}'))[
            "result"
        ]
        patch.setenv("PODSEAL_LEDGER", database)
        assert "Moved 2 records" in podseal(folder, "migrate", "--data", "a")
        request = json.dumps({"input": "y", "references": [parent["ar_hash"]]})
        child = json.loads(podseal(folder, "attest", "--json", stdin=request))["result"]
        with sidecar(folder) as url:
            [found] = json.loads(fetch(f"{url}/v1/attestation-chain/{child['ar_hash']}"))["parents"]
            assert (found["status"], found["attester"]) == ("found", parent["attester"])
            theirs = json.loads(fetch(f"{url}/v1/attestation-chain/{found['ar_hash']}"))
            assert (theirs["record"], theirs["integrity"]["status"]) == (parent, "page_verified")
        keys = [podseal(folder, "identity", "--data", data) for data in ("a", "data")]
        flags = ["--fleet", "--trust", keys[0], "--trust", keys[1]]
        verified = podseal(folder, "verify", "-", *flags, stdin=podseal(folder, "export", "--all"))
        assert "1 followed, 0 to no record" in verified
        assert "2 records" in podseal(folder, "fsck", "--attester", parent["attester"])
