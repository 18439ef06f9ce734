"""What the trail says when its evidence does not hold, and which bundles count as in force."""

import sqlite3
from contextlib import closing

from harness import free_port, podseal, records, sidecar
from varx_client import Node, call

VARX = ("--enable", "varx")


def test_an_edited_block_or_payload_is_not_vouched_for(tmp_path):
    owner = podseal(tmp_path, "token", "olga", "--scope", "approve,reload")
    (tmp_path / "podseal.toml").write_text(f'data = "data"\n{owner}')
    token = (tmp_path / "olga.token").read_text().strip()

    def edit(statement):
        with closing(sqlite3.connect(tmp_path / "data/ledger.sqlite")) as database, database:
            assert database.execute(statement).rowcount == 1

    with sidecar(tmp_path, *VARX) as base:
        node = Node(f"{base}/varx").registered(token)
        node.ask(risk="high")
        number = node.query().payload["records"][0]["block_number"]
        swap = "UPDATE records SET record = replace(record, '\"{}\"', '\"{}\"') WHERE kind = 'varx.audit'"
        edit(swap.format("high", "low"))
        assert call(f"{node.url}/v1/audit/verify/{number}").body["chain_valid"] is False
        assert node.query().payload["verification"]["hash_chain_valid"] is False
        edit(swap.format("low", "high"))
        assert call(f"{node.url}/v1/audit/verify/{number}").body["chain_valid"] is True
        edit("UPDATE shared SET value = CAST('\"{}\"' AS BLOB) WHERE key LIKE 'v1/payload/%'")
        assert call(f"{node.url}/v1/audit/records/{number}", token=token).error == (500, "INTERNAL_ERROR")


def test_an_acknowledgment_counts_only_from_the_pinned_key_and_with_no_false_proof(tmp_path):
    auditor = Node("", "AuditorNode")
    role = ["--varx-role", "governance", "--varx-auditor", f"http://127.0.0.1:{free_port()}"]
    with sidecar(tmp_path, *VARX, *role, "--varx-trust", auditor.sender["public_key"]) as base:
        url = auditor.url = f"{base}/varx"
        decided = Node(url).registered().ask().payload["decision_metadata"]
        audit_id = decided["decision_id"].replace("dec_", "audit_")
        ack = {"audit_id": audit_id, "block_number": 1, "block_hash": "aa", "merkle_root": "bb"}
        assert Node(url, "AuditorNode").registered().send("audit_acknowledgment", ack).status == 403
        false = auditor.registered().send(
            "audit_acknowledgment", ack | {"verification_proof": {"proof": "x"}}
        )
        assert false.error == (400, "MALFORMED_MESSAGE")
        assert call(f"{url}/v1/health").body["unacknowledged_records"] == 1
        assert [auditor.send("audit_acknowledgment", ack).status for _ in range(2)] == [202, 400]
        assert call(f"{url}/v1/health").body["unacknowledged_records"] == 0
    assert records(tmp_path)[-1]["body"]["proven"] is False


def test_a_bundle_is_in_force_only_once_it_is_loaded(tmp_path):
    admin, settings = podseal(tmp_path, "token", "admin", "--scope", "reload"), tmp_path / "podseal.toml"
    token, bundles = (tmp_path / "admin.token").read_text().strip(), ["gdpr_compliance", "data_minimization"]
    settings.write_text(admin)
    with sidecar(tmp_path, *VARX) as base:
        node = Node(f"{base}/varx").registered(token)
        settings.write_text(f"policy = {[f'builtin:{name}' for name in bundles]}\n{admin}")
        assert node.ask(bundles=bundles).error == (404, "RULE_BUNDLE_NOT_FOUND")
        assert call(f"{base}/v1/reload", b"", token).status == 200
        assert node.ask(bundles=bundles).payload["decision"] == "approved"
        assert node.ask(bundles=["default"]).error == (404, "RULE_BUNDLE_NOT_FOUND")
