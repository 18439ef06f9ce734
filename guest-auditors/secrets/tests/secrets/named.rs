use crate::{assert_finds, base62, found, generate, hex, random};

#[test]
fn a_generated_value_is_a_secret_under_a_credentials_name() {
    let lines = [
        "API_KEY=§",
        "export DATADOG_KEY='§'",
        "aws_secret_access_key = §\nregion = eu-west-1",
        r#"{"clientSecret": "§", "id": 1}"#,
        r#"{\"access_token\":\"§\"}"#,
        "x-api-key: §",
        "apiKey := \"§\"",
        "'secret' => '§',",
        "const AUTH_TOKEN: &str = \"§\";",
        "os.environ[\"SECRET_KEY\"] = \"§\"",
        "Client(api_key=\"§\")",
        "AccountName=a;AccountKey=§;Suffix=b",
        "https://example.org/?api_key=§&page=2",
        "<apiKey>§</apiKey>",
        "**API key:** `§`",
        "My API key is §.",
        "the api key § works",
        "headers.set(\"X-API-Key\", \"§\")",
        "ENV API_TOKEN §",
        "token: §",
        "tool --api-key § --verbose",
    ];
    for values in [random(&base62(), 32, 30), random(&hex(), 40, 30), random(&(base62() + "+/"), 300, 30)] {
        assert_finds("GENERIC_SECRET", &values, &lines);
    }
}

#[test]
fn a_bare_key_must_look_random_and_not_be_a_hash() {
    assert_finds("GENERIC_SECRET", &random(&base62(), 32, 30), &["key = \"§\"", "&sig=§"]);
    for hash in random(&hex(), 40, 30) {
        assert_eq!(found(&format!("key: {hash}"), None), []);
    }
}

#[test]
fn a_password_need_not_look_random() {
    let passwords = generate("[A-Z][a-z]{4,8}[0-9]{1,4}!?|[a-z]{3}[@#$*][A-Z]{2}[0-9][a-z]{2}", 30);
    assert_finds(
        "PASSWORD",
        &passwords,
        &[
            "DB_PASSWORD=§",
            "password: \"§\"",
            "Server=db;Uid=app;Pwd=§;",
            "my password is §, please remember it",
            "The password for the admin account is §",
            "mysql --password=§ main",
            "curl -u admin:§ https://example.org",
            "<password>§</password>",
            "login?user=ann&password=§&next=1",
        ],
    );
}

#[test]
fn authorization_headers_are_found_without_their_scheme() {
    assert_finds("BEARER_TOKEN", &random(&base62(), 40, 30), &["-H 'Authorization: Bearer §'"]);
    assert_finds("BEARER_TOKEN", &random(&hex(), 40, 30), &["Authorization: token §"]);
    // Each of these groups of four encodes three printable bytes, and `YTpi` holds the colon.
    let credentials = generate("(YWRt|dXNl|Ym90){2}YTpi(N3g5|UTJ6|azRQ){3}", 20);
    assert_finds("BASIC_AUTH", &credentials, &["Authorization: Basic §"]);
}

#[test]
fn a_members_name_counts_as_an_assignment() {
    let (key, password) = (&random(&hex(), 32, 1)[0], &generate("[A-Z][a-z]{6}[0-9]{2}", 1)[0]);
    assert_eq!(found(key, Some("apiKey")), [("GENERIC_SECRET", key.as_str())]);
    assert_eq!(found(password, Some("new_password")), [("PASSWORD", password.as_str())]);
    for field in ["id", "sha256", "key", "cache_key", "password_hash", "next_page_token"] {
        assert_eq!(found(key, Some(field)), [], "{field}");
    }
    assert_eq!(found("The account's password, 8 or more characters", Some("password")), []);
}
