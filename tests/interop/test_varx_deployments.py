"""VARX with tokens, across restarts, on PostgreSQL, and as two processes."""

import json
import sqlite3
import time
from contextlib import closing, nullcontext

import pytest
from websockets.sync.client import connect

from harness import BINARY, configure, free_port, podseal, postgres, records, serving, sidecar
from varx_client import Node, call, verified

VARX = ("--enable", "varx")


def tokens(folder, **scopes):
    with (folder / "podseal.toml").open("a") as settings:
        for name, scope in scopes.items():
            settings.write(podseal(folder, "token", name, "--scope", scope, "--as", f'Agent::"{name}"'))
    return [(folder / f"{name}.token").read_text().strip() for name in scopes]


def eventually(holds):
    deadline = time.monotonic() + 120
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.2)


def test_tokens_enrol_review_read_and_revoke(tmp_path):
    configure(tmp_path)
    with sidecar(tmp_path, *VARX) as base:
        early = Node(f"{base}/varx", name="planner").registered()
    own, admin, owner, reader = tokens(
        tmp_path, planner="attest", admin="reload", olga="approve", rita="read"
    )
    with sidecar(tmp_path, *VARX) as base:
        url = early.url = f"{base}/varx"
        assert early.ask().error == (404, "UNKNOWN_NODE")
        node = Node(url, name="planner")
        assert node.register().status == 401
        assert Node(url).register(own).status == 403
        assert Node(url, "VARXNode", "planner").register(own).status == 403
        node.registered(own)

        held = node.ask("pay", amount=10**30)
        assert held.payload["decision"] == "pending_human_review"
        approval = held.payload["decision_metadata"]["approval_id"]
        assert call(f"{base}/v1/approvals/{approval}", {"approve": True}, owner).status == 200
        decisions = [node.ask("pay", amount=10**30 + more).payload["decision"] for more in [1, 0, 0]]
        assert decisions == ["pending_human_review", "approved", "pending_human_review"]
        [reviewed] = node.query(decision_type="approved").payload["records"]
        assert reviewed["human_reviewed"]

        status = f"{url}/v1/messages/{held.body['message_id']}"
        assert [call(status, token=token).status for token in [None, owner, own, reader]] == [
            401,
            403,
            200,
            200,
        ]
        kept = f"{url}/v1/audit/records/{reviewed['block_number']}"
        assert call(kept, token=reader).status == 403
        asked = verified(call(kept, token=owner).body["full_request"])
        assert asked["payload"]["action"]["parameters"] == {"amount": 10**30}

        for token, answers in [
            ("wrong", ["UNAUTHENTICATED"]),
            (own, ["auth_ok", "FORBIDDEN"]),
            (reader, ["auth_ok", "subscribed"]),
        ]:
            with connect(url.replace("http", "ws") + "/v1/stream", proxy=None) as socket:
                steps = [("auth", {"token": token}), ("subscribe", {"stream": "audit_records"})]
                for (kind, payload), expected in zip(steps, answers, strict=False):
                    socket.send(json.dumps({"message_type": kind, "payload": payload}))
                    answer = json.loads(socket.recv(60))
                    assert (answer.get("message_type") or answer["error"]["code"]) == expected

        revoked = [
            call(f"{url}/v1/nodes/planner", token=token, method="DELETE").status for token in [own, admin]
        ]
        assert revoked == [403, 200]
        assert (node.ask().status, node.register(own).status) == (404, 403)


@pytest.mark.parametrize("database", [nullcontext, postgres])
def test_nodes_and_nonces_survive_a_restart(tmp_path, monkeypatch, database):
    with database() as ledger:
        if ledger:
            monkeypatch.setenv("PODSEAL_LEDGER", ledger)
        with sidecar(tmp_path, *VARX) as base:
            node = Node(f"{base}/varx").registered()
            message = node.heartbeat()
            assert node.post(message).status == node.ask().status == 202
        with sidecar(tmp_path, *VARX) as base:
            node.url = f"{base}/varx"
            assert node.post(message).error == (400, "INVALID_NONCE")
            assert node.query().payload["total_records"] == 1


def test_limits_are_each_nodes_own_and_a_slow_evaluation_times_out(tmp_path):
    with sidecar(
        tmp_path, *VARX, "--varx-governance-rate", "2", "--varx-health-rate", "9", "--varx-timeout", "1ms"
    ) as base:
        url = f"{base}/varx"
        node, other = Node(url).registered(), Node(url).registered()
        assert [Node(url, name=node.id).ask().status for _ in range(3)] == [401] * 3
        replies = [node.ask(text="Mild weather, with rain on the coast. " * 5000) for _ in range(3)]
        assert [reply.error for reply in replies] == [(504, "EVALUATION_TIMEOUT")] * 2 + [
            (429, "RATE_LIMIT_EXCEEDED")
        ]
        assert [reply.headers["X-RateLimit-Remaining"] for reply in replies] == ["1", "0", "0"]
        headers = replies[2].headers
        assert headers["X-RateLimit-Limit"] == "2" and 1 <= int(headers["Retry-After"]) <= 60
        assert int(headers["X-RateLimit-Reset"]) > time.time()
        assert other.ask().headers["X-RateLimit-Remaining"] == "1"
        assert [call(f"{url}/v1/health").status for _ in range(10)] == [200] * 9 + [429]


def test_records_wait_for_a_pinned_auditor_in_another_process(tmp_path):
    governance, auditor, port = tmp_path / "governance", tmp_path / "auditor", free_port()
    governance.mkdir(), auditor.mkdir()
    [reader] = tokens(auditor, rita="read")
    keeper = [BINARY, "serve", "--listen", f"varx=127.0.0.1:{port}", *VARX, "--varx-role", "auditor"]

    def governing(key):
        return sidecar(
            governance,
            *VARX,
            "--varx-role",
            "governance",
            "--varx-auditor",
            f"http://127.0.0.1:{port}",
            "--varx-trust",
            key,
        )

    def health(url):
        return call(f"{url}/v1/health").body

    def filed(url):
        return call(f"{url}/v1/audit/records", token=reader).body["records"]

    with governing("ab" * 32) as base:
        url = f"{base}/varx"
        decision = Node(url).registered().ask().payload
        assert (decision["decision"], health(url)["unacknowledged_records"]) == ("approved", 1)
        assert call(f"{url}/v1/audit/records").status == 404
        with serving(
            auditor, port, [*keeper, "--varx-trust", health(url)["nodes"][0]["public_key"]]
        ) as remote:
            log = governance / f"{base.rsplit(':', 1)[1]}.log"
            eventually(lambda: "no valid acknowledgment" in log.read_text())
            assert health(url)["unacknowledged_records"] == 1
            auditor_key = health(remote)["nodes"][0]["public_key"]
        pinned = ["--varx-trust", health(url)["nodes"][0]["public_key"]]
    with serving(auditor, port, keeper + pinned) as remote, governing(auditor_key) as base:
        eventually(lambda: health(f"{base}/varx")["unacknowledged_records"] == 0)
        [block] = filed(remote)
        assert (block["request_id"], block["signatures_valid"]) == (decision["request_id"], True)
    [ack] = [
        record["body"] for record in records(governance) if record["body"]["kind"] == "varx.acknowledgment"
    ]
    assert (ack["block_hash"], ack["proven"]) == (block["block_hash"], True)


def test_erasing_a_block_removes_its_payload(tmp_path):
    def kept():
        with closing(sqlite3.connect(tmp_path / "data/ledger.sqlite")) as database:
            return database.execute("SELECT count(*) FROM shared WHERE key LIKE 'v1/payload/%'").fetchone()[0]

    (tmp_path / "podseal.toml").write_text('data = "data"\n')
    with sidecar(tmp_path, *VARX) as base:
        assert Node(f"{base}/varx").registered().ask().status == 202
    assert kept() == 1
    podseal(tmp_path, "erase", "--older-than", "1ms")
    with sidecar(tmp_path, *VARX, "--varx-discard-payloads") as base:
        assert Node(f"{base}/varx").registered().ask().status == 202
        eventually(lambda: kept() == 0)
