"""Prints the CPU microseconds that a peer takes for a record: `peers.py WORK POLICY < TEXT`.

Each peer gets short chains, and all that can be prepared is done before the clock starts.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import agent_receipts as receipts
import cedarpy
from mcp_receipt_governed import GovernanceReceipt, McpReceiptAdapter
from mcp_receipt_governed.receipt import verify_receipt_chain

CHAIN_LENGTH = 100

# Handles a chain of CHAIN_LENGTH records.
Batch = Callable[[], object]
Claims = Callable[[str], dict[str, bool]]


def agentmesh(policy: str, text: str) -> Callable[[], McpReceiptAdapter]:
    def batch() -> McpReceiptAdapter:
        adapter = McpReceiptAdapter(cedar_policy=policy, signing_key_hex="01" * 32)
        for _ in range(CHAIN_LENGTH):
            receipt = adapter.govern_tool_call("did:mesh:agent", "invoke", {"input": text})
            assert receipt.cedar_decision == "allow" and receipt.signature
        return adapter

    return batch


def agentmesh_verifying(policy: str, text: str) -> Batch:
    exported = agentmesh(policy, text)().store.export()
    lines, key = [json.dumps(receipt) for receipt in exported], exported[0]["signer_public_key"]

    def parse(line: str) -> GovernanceReceipt:
        fields = json.loads(line)
        del fields["payload_hash"]
        return GovernanceReceipt(**fields)

    def batch() -> None:
        assert verify_receipt_chain([parse(line) for line in lines], trusted_keys=[key]) == []

    return batch


def agent_receipts(policy: str, text: str, audit: Claims = lambda _: {}, durable: bool = True) -> Batch:
    keys = receipts.generate_key_pair()
    policies, entities = cedarpy.PolicySet.from_str(policy), cedarpy.Entities.from_json_str("[]")
    parties = {"principal": 'User::"anonymous"', "action": 'Action::"invoke"', "resource": 'Agent::"default"'}

    def batch() -> None:
        store, previous = receipts.open_store(tempfile.mkstemp(dir=".")[1] if durable else ":memory:"), None
        for sequence in range(1, CHAIN_LENGTH + 1):
            assert cedarpy.is_authorized({**parties, "context": audit(text)}, policies, entities).allowed
            said = receipts.CreateReceiptInput(
                issuer=receipts.Issuer(id="did:agent:agent"),
                principal=receipts.Principal(id="did:user:anonymous"),
                action=receipts.ActionInput(
                    type="invoke", risk_level="low", parameters_hash=receipts.sha256(text)
                ),
                outcome=receipts.Outcome(status="success"),
                chain=receipts.Chain(sequence=sequence, previous_receipt_hash=previous, chain_id="chain"),
            )
            receipt = receipts.sign_receipt(receipts.create_receipt(said), keys.private_key, "key")
            previous = receipts.hash_receipt(receipt)
            store.insert(receipt, previous)

    return batch


def agent_receipts_in_memory(policy: str, text: str) -> Batch:
    return agent_receipts(policy, text, durable=False)


def agent_receipts_auditing(policy: str, text: str) -> Batch:
    # These take seconds to import.
    import tldextract
    from presidio_analyzer import PatternRecognizer, RecognizerRegistry
    from profanity_check import predict_prob

    # Presidio would otherwise fetch the list of public suffixes at its first e-mail address.
    tldextract.extract = tldextract.TLDExtract(suffix_list_urls=(), cache_dir=None)
    registry = RecognizerRegistry()
    registry.load_predefined_recognizers(languages=["en"])
    patterns = [found for found in registry.recognizers if isinstance(found, PatternRecognizer)]

    def audit(text: str) -> dict[str, bool]:
        findings = [pattern.analyze(text, pattern.supported_entities) for pattern in patterns]
        return {"pii_found": any(findings), "toxic": bool(predict_prob([text])[0] >= 0.5)}

    assert audit("Write to dana@acme.com")["pii_found"]
    return agent_receipts(policy, text, audit)


def cpu_microseconds(batch: Batch) -> float:
    """The mean over a second, as on podseal's side: on a shared machine, a short burst can be lucky."""
    batch()
    start, records = time.process_time(), 0
    while time.process_time() - start < 1:
        batch()
        records += CHAIN_LENGTH
    return (time.process_time() - start) * 1e6 / records


if __name__ == "__main__":
    works: list[Callable[[str, str], Batch]] = [
        agentmesh,
        agentmesh_verifying,
        agent_receipts,
        agent_receipts_in_memory,
        agent_receipts_auditing,
    ]
    [work] = [work for work in works if work.__name__ == sys.argv[1]]
    prepared = work(Path(sys.argv[2]).read_text(), sys.stdin.read())
    print(cpu_microseconds(prepared))
