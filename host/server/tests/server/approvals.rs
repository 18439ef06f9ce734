use podseal_server::{Scope, Token};
use serde_json::json;

use crate::assert_contains;
use crate::rig::{Rig, send};

#[tokio::test]
async fn only_an_owners_token_approves_and_the_exact_call_then_passes_once() {
    let (owner, secret) = Token::generate("olga", vec![Scope::Approve]).unwrap();
    let rig = Rig::with(|config| config.tokens = vec![owner]).await;
    let pay = async |amount: u32, attempt: u32| {
        let params =
            json!({"name": "pay", "arguments": {"amount": amount}, "_meta": {"progressToken": attempt}});
        send(rig.post("/mcp", json!({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params})))
            .await
            .json()["result"]
            .take()
    };
    let parked = pay(1, 1).await;
    assert_contains(&parked["content"][0]["text"], "held by policy `ask-first`");
    let path = format!("/v1/approvals/{}", parked["_meta"]["podseal"]["approval"].as_str().unwrap());
    let yes = json!({"approve": true, "risk": "low"});
    send(rig.post(&path, &yes)).await.is(401);
    send(rig.get("/v1/approvals")).await.is(401);
    let polled = send(rig.get(&path)).await.is(200).json();
    assert_eq!(json!([polled["state"], polled["content"]]), json!(["pending", null]));

    let listed = send(rig.get("/v1/approvals").bearer_auth(&secret)).await.is(200).json();
    assert_eq!(listed["approvals"][0]["content"]["input"], json!({"amount": 1}));
    let review = send(rig.post(&path, &yes).bearer_auth(&secret)).await.is(200).json();
    assert_eq!([&review["body"]["owner"], &review["body"]["risk"]], ["olga", "low"]);
    send(rig.post(&path, &yes).bearer_auth(&secret)).await.is(409);

    assert!(pay(2, 2).await["isError"] == true && rig.seen().is_empty());
    rig.will_answer(axum::Json(json!({"jsonrpc": "2.0", "id": 1, "result": {"paid": true}})));
    assert_eq!(pay(1, 3).await["paid"], true);
    assert!(pay(1, 4).await["isError"] == true && rig.seen().len() == 1);
}
