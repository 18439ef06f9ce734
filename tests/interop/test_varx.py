"""One podseal in both roles, with open registration."""

import hashlib
import json
import math
import random
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from harness import INJECTION, podseal, records, sidecar
from varx_client import Node, call, canonical, merkle_root, request, verified

RULES = """
@id("log-exports") @condition("Log all access events") @controls("GDPR-Art.30")
permit (principal, action, resource == Tool::"export");
@id("too-risky") forbid (principal, action, resource)
when { context.metadata has risk_level && context.metadata.risk_level == "critical" };
"""
MALFORMED = (400, "MALFORMED_MESSAGE")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("varx")
    (folder / "house").mkdir()
    (folder / "house/rules.cedar").write_text(RULES)
    (folder / "house/rules.cedarschema").write_text("type Metadata = { risk_level?: String };")
    (folder / "podseal.toml").write_text('policy = ["builtin:default", "house"]\n')
    return folder


@pytest.fixture(scope="module")
def url(folder):
    with sidecar(folder, "--enable", "varx") as base:
        yield f"{base}/varx"


@pytest.fixture
def node(url):
    return Node(url).registered()


def test_outcomes_become_decisions_with_their_rules_and_conditions(url, node):
    reply = node.ask(bundles=["default", "house"])
    assert (reply.payload["decision"], reply.payload["conditions"]) == ("approved", [])
    assert reply.body["response"]["sender"] == call(f"{url}/v1/health").body["nodes"][0]
    status = call(f"{url}/v1/messages/{reply.body['message_id']}").body
    assert (status["status"], status["response"]) == ("completed", reply.body["response"])

    export = node.ask("export").payload
    assert (export["decision"], export["conditions"]) == (
        "approved_with_conditions",
        ["Log all access events"],
    )
    masked = node.ask(to=["ada@example.org"], count=10**30).payload
    assert masked["decision"] == "approved_with_conditions"
    assert masked["redactions"] == [{"path": "/action/parameters/to/0", "value": "[EMAIL]"}]
    risky = node.ask(risk="critical").payload
    assert risky["decision"] == "rejected"
    assert [(rule["rule_id"], rule["result"]) for rule in risky["reasoning"]["applied_rules"]] == [
        ("too-risky", "failed")
    ]
    assert node.ask(why=INJECTION, bundles=[]).payload["decision"] == "rejected"

    missing = node.ask(bundles=["strict"])
    assert missing.error == (404, "RULE_BUNDLE_NOT_FOUND")
    status = call(f"{url}/v1/messages/{missing.body['error']['details']['message_id']}").body
    assert (status["status"], status["error"]["code"]) == ("failed", "RULE_BUNDLE_NOT_FOUND")


def random_value(draw, depth):
    def text():
        ranges = [(0, 0x80), (0x80, 0xD800), (0xE000, 0x10000), (0x10000, 0x110000)]
        return "".join(chr(draw.randrange(*draw.choice(ranges))) for _ in range(draw.randrange(5)))

    match draw.randrange(9 if depth else 7):
        case 0:
            number = struct.unpack("d", draw.randbytes(8))[0]
            return number if math.isfinite(number) else -0.0
        case 1:
            return round(draw.uniform(-10, 10), draw.randrange(17)) * 10.0 ** draw.randrange(-8, 20)
        case 2:
            return draw.getrandbits(draw.randrange(1, 54)) / 2 ** draw.randrange(12)
        case 3:
            return 2.0 ** draw.randrange(-1074, 1024)
        case 4:
            return draw.choice([1, -1]) * draw.getrandbits(draw.choice([8, 53, 64, 65, 1000]))
        case 5:
            return text()
        case 6:
            return draw.choice([None, True, False, 5e-324, 1e16, 1e22, 1e23, 9999999999999998.0])
        case 7:
            return [random_value(draw, depth - 1) for _ in range(draw.randrange(4))]
    return {text(): random_value(draw, depth - 1) for _ in range(draw.randrange(4))}


@pytest.mark.parametrize("seed", range(40))
def test_signatures_are_over_pythons_bytes_however_the_message_is_spelt(url, seed):
    draw, node = random.Random(seed), Node(url, raw=seed % 2).registered()
    message = node.heartbeat({"values": [random_value(draw, 4) for _ in range(500)]})
    wire = json.dumps(
        message, ensure_ascii=seed % 3 == 0, indent=draw.choice([None, 1]), separators=(",", ":")
    )
    assert node.post(wire.encode()).payload["status"] == "operational"


def test_a_nonce_is_spent_once_and_only_by_its_owner(url, node):
    message = node.heartbeat({"n": 2**64})
    assert node.post(message | {"payload": message["payload"] | {"metrics": {"n": 2**64 + 1}}}).error == (
        401,
        "INVALID_SIGNATURE",
    )
    other = Node(url, name=node.id)
    assert other.post(other.heartbeat(nonce=message["nonce"])).error == (401, "INVALID_SIGNATURE")
    assert other.register().error == (403, "FORBIDDEN")
    with ThreadPoolExecutor(6) as pool:
        errors = sorted(reply.error for reply in pool.map(node.post, [message] * 6))
    assert errors == [(202, None)] + [(400, "INVALID_NONCE")] * 5
    assert node.post(node.heartbeat(nonce=message["nonce"].upper())).error == (400, "INVALID_NONCE")
    assert node.post(node.heartbeat(message_id=message["message_id"])).error == MALFORMED


def test_bad_messages_get_their_code_and_place(url, node):
    now, deep = int(time.time()), json.loads("[" * 40 + "]" * 40)
    for message, error, words in [
        (node.heartbeat(timestamp=now - 310), (400, "EXPIRED_MESSAGE"), "`timestamp`"),
        (node.heartbeat(timestamp=now + 360), (400, "EXPIRED_MESSAGE"), "`timestamp`"),
        (node.heartbeat(nonce="a1b2c3d4e5f6g7h8"), (400, "INVALID_NONCE"), "32 hex"),
        (node.heartbeat(protocol_version="2.0.0"), (400, "UNSUPPORTED_VERSION"), "1.0.0"),
        (Node(url).heartbeat(), (404, "UNKNOWN_NODE"), "not registered"),
        (node.heartbeat(message_id="a\nb"), MALFORMED, "`message_id`"),
        (node.heartbeat({"x": deep}), MALFORMED, "32 levels"),
        (node.heartbeat({"x": math.nan}), MALFORMED, ""),
        (node.heartbeat({"x": "x" * 300_000}), (413, "MALFORMED_MESSAGE"), "262144"),
        (node.message("governance_request", request(risk="huge")), MALFORMED, "`payload.risk_level`"),
        (node.message("governance_decision", {}), MALFORMED, "takes no"),
        (node.message("audit_record", {}), (403, "FORBIDDEN"), "VARXNode"),
        (b'{"a": 1, "a": 2}', MALFORMED, "`a`"),
    ]:
        reply = node.post(message)
        assert reply.error == error and words in reply.body["error"]["message"], reply.body
    for version in ["0.9.0", "1.4.2"]:
        assert node.post(node.heartbeat(protocol_version=version)).status == 202


def test_queries_filter_page_and_prove(url, node, folder):
    node.ask(risk="low", note="a private remark"), node.ask("export", risk="high"), node.ask(risk="critical")
    found = node.query().payload
    assert [record["risk_level"] for record in found["records"]] == ["low", "high", "critical"]
    proof = found["verification"]
    assert proof["hash_chain_valid"]
    for record, path in zip(found["records"], proof["merkle_paths"], strict=True):
        root = merkle_root(record["block_hash"], record["block_number"], proof["tree_size"], path)
        assert root == proof["merkle_root"]
    for filters in [{"compliance_tags": ["GDPR"]}, {"decision_type": "rejected"}, {"risk_level": "low"}]:
        assert node.query(**filters).payload["total_records"] == 1
    assert node.query(end_timestamp=1).payload["total_records"] == 0
    assert node.query({"page": 2, "per_page": 2}).payload["records"] == found["records"][2:]
    assert node.query(model_node_id="another").error == (403, "FORBIDDEN")
    assert node.query(risk="low").error == MALFORMED
    listed = call(f"{url}/v1/audit/records?node_id={node.id}&per_page=2&end_time={2**53 - 1}").body
    assert (listed["total"], listed["records"]) == (3, found["records"][:2])

    number = found["records"][0]["block_number"]
    block, before = (call(f"{url}/v1/audit/verify/{n}").body for n in [number, number - 1])
    assert block["chain_valid"] and block["previous_hash"] == before["block_hash"]
    assert (
        merkle_root(block["block_hash"], number, block["tree_size"], block["verification_path"])
        == block["merkle_root"]
    )
    assert "a private remark" not in podseal(folder, "export")
    assert f'Agent::"{node.id}"' in [record["body"].get("principal") for record in records(folder)]


def test_another_governance_nodes_record_is_checked_and_filed_once(url, node):
    governor, asked = (
        Node(url, "VARXNode").registered(),
        node.message("governance_request", request(n=10**40)),
    )
    request_id = asked["payload"]["request_id"]
    decided = governor.message("governance_decision", {"request_id": request_id, "decision": "rejected"})
    summary = {"decision": "rejected", "risk_level": "medium", "human_reviewed": False, "conditions_count": 0}
    record = {
        "audit_id": "audit_1",
        "request_id": request_id,
        "decision_id": "dec_1",
        "model_node": {"node_id": node.id, "signature": asked["signature"]},
        "varx_node": {"node_id": governor.id, "signature": decided["signature"]},
        "decision_summary": summary,
        "full_request": asked,
        "full_decision": decided,
    }

    def file(**changes):
        return governor.send("audit_record", record | changes)

    assert file(decision_summary=summary | {"decision": "approved"}).error == MALFORMED
    assert file(full_request=asked | {"timestamp": 1}).error == (401, "INVALID_SIGNATURE")
    ack = file().payload
    proof = ack["verification_proof"]
    assert proof["hash_chain_valid"] and proof["signatures_valid"]
    assert (
        merkle_root(ack["block_hash"], ack["block_number"], proof["tree_size"], proof["merkle_path"])
        == ack["merkle_root"]
    )
    assert file().payload["block_number"] == ack["block_number"]
    assert file(decision_id="dec_2").error == MALFORMED
    [filed] = governor.query(model_node_id=node.id).payload["records"]
    assert filed["payload_digest"] == f"sha256:{hashlib.sha256(canonical(record)).hexdigest()}"
    assert not file(audit_id="audit_2", full_request={}).payload["verification_proof"]["signatures_valid"]


def test_the_stream_filters_resumes_and_carries_messages(url, node):
    def exchange(socket, message=None):
        if message:
            socket.send(json.dumps(message))
        return json.loads(socket.recv(60))

    def subscribe(**payload):
        return {"message_type": "subscribe", "payload": {"stream": "audit_records"} | payload}

    address = url.replace("http", "ws") + "/v1/stream"
    with connect(address, proxy=None) as socket:
        assert exchange(socket, subscribe())["error"]["code"] == "UNAUTHENTICATED"
        with pytest.raises(ConnectionClosed):
            socket.recv(60)
    with connect(address, proxy=None) as socket:
        assert (
            exchange(socket, {"message_type": "auth", "payload": {"token": "any"}})["message_type"]
            == "auth_ok"
        )
        assert exchange(socket, subscribe(filters={"risk": "high"}))["error"]["code"] == "MALFORMED_MESSAGE"
        start = exchange(socket, subscribe(filters={"risk_level": "high"}))["payload"]["after_block"]
        low, high = (node.ask(risk=risk).payload["request_id"] for risk in ["low", "high"])
        assert verified(exchange(socket))["payload"]["request_id"] == high
        assert exchange(socket, subscribe(after_block=start))["message_type"] == "subscribed"
        assert [exchange(socket)["payload"]["request_id"] for _ in range(2)] == [low, high]
        assert verified(exchange(socket, node.heartbeat())["response"])["message_type"] == "heartbeat"
