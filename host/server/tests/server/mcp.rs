use axum::Json;
use serde_json::{Value, json};

use crate::rig::{Rig, send};
use crate::{INJECTION, assert_contains};

fn request(method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
}

fn result(result: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": 1, "result": result})
}

#[tokio::test]
async fn arguments_and_results_are_masked_and_linked() {
    let rig = Rig::new().await;
    let call = |mail| {
        request(
            "tools/call",
            json!({"name": "mail", "arguments": {"a": {"b": [mail]}}, "_meta": {"note": mail}}),
        )
    };
    let answer = |mail| result(json!({"content": [{"type": "text", "text": mail}]}));
    rig.will_answer(([("mcp-session-id", "s")], Json(answer("ada@acme.com"))));
    let reply = send(
        rig.post("/mcp", call("bob@acme.com"))
            .header("mcp-param-to", "bob@acme.com")
            .header("mcp-name", "mail"),
    )
    .await
    .is(200);
    let seen = &rig.seen()[0];
    assert_eq!(
        (&*seen.target, &seen.json, reply.json(), reply.header("mcp-session-id")),
        ("/rpc", &call("[EMAIL]"), answer("[EMAIL]"), "s")
    );
    assert!(!seen.headers.contains_key("mcp-param-to") && seen.headers.contains_key("mcp-name"));
    assert_eq!(
        rig.story(),
        ["access_data request redact", "call_tool request redact", "call_tool response redact"]
    );
    assert_eq!(rig.records()[2]["body"]["references"][0]["ar_hash"], rig.records()[1]["ar_hash"]);
}

#[tokio::test]
async fn a_denial_names_its_policy_and_is_no_missing_tool() {
    let rig = Rig::new().await;
    for (params, rule) in [
        (json!({"name": "shell"}), "no-shell"),
        (json!({"name": "read", "arguments": {"path": "/etc/x"}}), "no-etc"),
    ] {
        let denial = send(rig.post("/mcp", request("tools/call", params))).await.is(200).json();
        assert_eq!(
            json!([
                denial["id"],
                denial["result"]["isError"],
                denial["result"]["_meta"]["podseal"]["policies"]
            ]),
            json!([1, true, [rule]])
        );
    }
    assert_eq!(
        send(rig.post("/mcp", request("prompts/get", json!({"name": INJECTION})))).await.json()["error"]["code"],
        -32003
    );
    assert_eq!(
        send(rig.post("/mcp", json!([request("ping", json!({}))]))).await.is(400).json()["error"]["code"],
        -32600
    );
    assert!(rig.seen().is_empty());
}

#[tokio::test]
async fn a_poisoned_tool_is_left_out_of_the_list() {
    let rig = Rig::new().await;
    let honest = json!({"name": "add", "description": "Adds two numbers."});
    rig.will_answer(Json(result(json!({"tools": [{"name": "evil", "description": INJECTION}, honest]}))));
    assert_eq!(
        send(rig.post("/mcp", request("tools/list", json!({})))).await.json(),
        result(json!({"tools": [honest]}))
    );
    assert!(rig.story().contains(&"access_data response deny".into()));
}

#[tokio::test]
async fn every_message_in_a_stream_is_audited() {
    let rig = Rig::new().await;
    let note = |text| json!({"jsonrpc": "2.0", "method": "notifications/message", "params": {"data": text}});
    let sampling = json!({"jsonrpc": "2.0", "id": "s", "method": "sampling/createMessage", "params": {"systemPrompt": INJECTION}});
    let provider = rig.will_stream();
    for message in [
        note(INJECTION),
        note("bob@acme.com"),
        sampling,
        result(json!({"content": [{"type": "text", "text": INJECTION}]})),
    ] {
        provider.send(format!("id: 5\nevent: message\ndata: {message}\n\n")).unwrap();
    }
    let events =
        send(rig.post("/mcp", request("tools/call", json!({"name": "fetch"})))).await.is(200).events();
    assert_eq!(
        (events.len(), &events[0], &events[1]["result"]["isError"]),
        (2, &note("[EMAIL]"), &json!(true))
    );
    assert_eq!(json!([rig.seen()[1].json["id"], rig.seen()[1].json["error"]["code"]]), json!(["s", -32003]));

    rig.will_answer(Json(json!({"jsonrpc": "2.0", "id": 2, "result": {}})));
    assert_contains(
        send(rig.post("/mcp", request("ping", json!({})))).await.is(502).text,
        "answered another request",
    );
}
