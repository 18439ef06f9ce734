//! The Wasm OCI artifact layout of CNCF TAG Runtime: a config, and the component as the one layer.
//! That layer's digest is the component's, so one pin serves the registry, the config and the record.

use std::time::SystemTime;

use anyhow::{Result, bail};
use oci_client::manifest::OciImageManifest;
use podseal::Diagnostic;
use podseal::record::{Digest, Timestamp};
use serde_json::json;

use crate::commands::auditor::component::{Component, MAX_BYTES};

pub const MANIFEST_TYPE: &str = "application/vnd.oci.image.manifest.v1+json";
const CONFIG_TYPE: &str = "application/vnd.wasm.config.v0+json";
const LAYER_TYPE: &str = "application/wasm";

/// What a push uploads.
pub struct Artifact<'a> {
    pub wasm: &'a [u8],
    pub config: Vec<u8>,
    pub manifest: Vec<u8>,
}

/// What a manifest says of its component.
pub struct Layer {
    pub digest: Digest,
    /// At most the runtime's limit.
    pub size: u64,
}

impl<'a> Artifact<'a> {
    /// `title` is the file name that other clients save the component under.
    pub fn of(component: &'a Component, title: &str) -> Result<Self> {
        let config = serde_json::to_vec(&json!({
            "created": Timestamp::from(SystemTime::now()),
            "architecture": "wasm",
            "os": "wasip2",
            "layerDigests": [component.digest],
            "component": { "exports": component.exports, "imports": component.imports },
        }))?;
        let manifest = serde_json::to_vec(&json!({
            "schemaVersion": 2,
            "mediaType": MANIFEST_TYPE,
            "config": { "mediaType": CONFIG_TYPE, "digest": Digest::of(&config), "size": config.len() },
            "layers": [{
                "mediaType": LAYER_TYPE,
                "digest": component.digest,
                "size": component.wasm.len(),
                "annotations": { "org.opencontainers.image.title": title },
            }],
        }))?;
        Ok(Self { wasm: &component.wasm, config, manifest })
    }
}

/// A layer's `urls` are ignored, so a manifest cannot send the client to another host.
pub fn layer_of(manifest: &[u8], name: &str) -> Result<Layer> {
    let foreign = |why: &str| {
        Diagnostic::new(format!("`{name}` is not a Wasm artifact: {why}"))
            .help("check the reference; `podseal auditor push` publishes in the right layout")
    };
    let manifest: OciImageManifest =
        serde_json::from_slice(manifest).map_err(|_| foreign("it has no image manifest"))?;
    if manifest.config.media_type != CONFIG_TYPE {
        bail!(foreign(&format!("its config is `{:.100}`", manifest.config.media_type)));
    }
    let layer = match manifest.layers.as_slice() {
        [layer] if layer.media_type == LAYER_TYPE => layer,
        _ => bail!(foreign(&format!("it needs exactly one layer, of type `{LAYER_TYPE}`"))),
    };
    let digest = layer.digest.parse().map_err(|_| foreign("its layer has no SHA-256 digest"))?;
    let Some(size) = u64::try_from(layer.size).ok().filter(|size| *size <= MAX_BYTES) else {
        let fault = Diagnostic::new(format!("`{name}` declares a size of {} bytes", layer.size));
        bail!(fault.help(format!("podseal loads components of up to {} MiB", MAX_BYTES >> 20)))
    };
    Ok(Layer { digest, size })
}
