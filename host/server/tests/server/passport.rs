use podseal_server::{Scope, Token};
use serde_json::json;

use crate::rig::{CHAT, Rig, send};

#[tokio::test]
async fn the_passport_is_public_and_named_in_replies_while_all_else_needs_a_token() {
    let (agent, secret) = Token::generate("planner", vec![Scope::Attest, Scope::Read]).unwrap();
    let rig = Rig::with(|config| config.tokens = vec![agent]).await;
    let evidence = || rig.post("/v1/evidence", json!({"kind": "revocation", "grant_id": "g"}));
    send(evidence()).await.is(401);
    assert_eq!(send(evidence().bearer_auth(&secret)).await.is(200).json()["body"]["recorded_by"], "planner");
    send(rig.post("/v1/evidence", json!({"kind": "approval"})).bearer_auth(&secret)).await.is(400);

    let named = send(rig.ask(CHAT).bearer_auth(&secret)).await.headers["x-lucid-passport"].clone();
    let reply = send(rig.get(named.to_str().unwrap()).header("origin", "https://site.test")).await.is(200);
    assert_eq!(reply.headers["access-control-allow-origin"], "*");
    let (honest, mut forged) = (reply.json(), reply.json());
    assert_eq!(honest["evidence"]["delegation_events"]["revoked"], 1);
    forged["slsa"]["level"] = json!(4);
    let other = podseal::record::PublicKey::from([7; 32]);
    for (question, valid) in [
        (json!({"passport": honest}), true),
        (json!({"passport": reply.text}), true),
        (json!({"passport": honest, "trust": [other]}), false),
        (json!({"passport": forged}), false),
        (json!({"passport": "{"}), false),
    ] {
        let report =
            send(rig.post("/v1/passports/verify", question).bearer_auth(&secret)).await.is(200).json();
        assert_eq!(report["valid"], valid, "{report}");
    }
}
