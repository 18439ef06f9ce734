//! Finds the credentials for one registry. No message quotes them.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use oci_client::secrets::RegistryAuth;
use podseal::Diagnostic;
use serde_json::Value;

pub const HELP: &str = "set PODSEAL_REGISTRY_USERNAME and PODSEAL_REGISTRY_PASSWORD, or give --registry-auth a \
                        file from `docker login`; credential helpers are not run";

const MAX_FILE_BYTES: u64 = 1 << 20;

/// A named file beats the environment, which beats Docker's own file.
pub fn find(registry: &str, named: Option<&Path>) -> Result<RegistryAuth> {
    if let Some(path) = named {
        let missing = || Diagnostic::new(format!("`{}` has no password for `{registry}`", path.display()));
        return Ok(in_file(path, registry)?.ok_or_else(|| missing().help(HELP))?);
    }
    match (variable("PODSEAL_REGISTRY_USERNAME"), variable("PODSEAL_REGISTRY_PASSWORD")) {
        (Some(user), Some(password)) => return Ok(RegistryAuth::Basic(user, password)),
        (None, None) => {}
        _ => bail!(Diagnostic::new("the registry's user name and password are not both set").help(HELP)),
    }
    let folder = variable("DOCKER_CONFIG").or_else(|| Some(variable("HOME")? + "/.docker"));
    let usual = folder.map(|folder| PathBuf::from(folder).join("config.json")).filter(|path| path.is_file());
    let found = usual.map(|path| in_file(&path, registry)).transpose()?;
    Ok(found.flatten().unwrap_or(RegistryAuth::Anonymous))
}

/// Docker's format, which Podman and Kubernetes pull secrets share.
fn in_file(path: &Path, registry: &str) -> Result<Option<RegistryAuth>> {
    let malformed = |what: String| {
        Diagnostic::new(format!("`{}` {what}", path.display()))
            .help(r#"it should read {"auths": {"REGISTRY": {"username": "...", "password": "..."}}}"#)
    };
    let file: Value = serde_json::from_str(&podseal::internal::read_text(path, MAX_FILE_BYTES)?)
        .map_err(|error| malformed(format!("is not valid JSON at line {}", error.line())))?;
    let mut entries = file.get("auths").and_then(Value::as_object).into_iter().flatten();
    let Some((_, entry)) = entries.find(|(key, _)| host_of(key) == registry) else { return Ok(None) };
    let member = |name| entry.get(name).and_then(Value::as_str).filter(|text| !text.is_empty());
    if let Some((user, password)) = member("username").zip(member("password")) {
        return Ok(Some(RegistryAuth::Basic(user.into(), password.into())));
    }
    let Some(encoded) = member("auth") else { return Ok(None) };
    let pair =
        BASE64.decode(encoded).ok().and_then(|bytes| String::from_utf8(bytes).ok()).unwrap_or_default();
    let (user, password) =
        pair.split_once(':').ok_or_else(|| malformed(format!("has a malformed `auth` for `{registry}`")))?;
    Ok(Some(RegistryAuth::Basic(user.into(), password.into())))
}

/// Older entries are keyed by a URL.
fn host_of(key: &str) -> &str {
    let bare = key.split_once("://").map_or(key, |(_, rest)| rest);
    bare.strip_suffix("/v1/").or_else(|| bare.strip_suffix("/v2/")).unwrap_or(bare).trim_end_matches('/')
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}
