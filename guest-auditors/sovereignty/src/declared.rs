//! What the settings and a request's metadata declare.

use podseal_auditor::{Request, Settings};

use crate::UNKNOWN;

/// A declaration with more names or bytes is not read, and counts as unknown.
const MAX_NAMES: usize = 64;
const MAX_BYTES: usize = 4096;

/// Names in their plain spelling. An empty name stands for something that could not be read.
pub struct Declared(Vec<String>);

impl Declared {
    /// The operator's and the caller's declarations together, so that neither can hide the other.
    pub fn of(request: &Request, key: &str) -> Self {
        let mut declared = Self::in_settings(request.settings(), key);
        for entry in request.metadata.iter().filter(|entry| entry.key == key) {
            declared.add(&entry.value);
        }
        declared
    }

    pub fn in_settings(settings: Settings<'_>, key: &str) -> Self {
        let mut declared = Self(Vec::new());
        declared.add(settings.text(key).unwrap_or_default());
        declared
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    /// Whether something is declared, and all of it passes `test`.
    pub fn all(&self, test: impl Fn(&str) -> bool) -> bool {
        !self.0.is_empty() && self.names().all(test)
    }

    /// The sorted, distinct labels of the names.
    pub fn labels(&self, label: impl Fn(&str) -> Option<String>) -> Vec<String> {
        let mut labels = Vec::new();
        for label in self.names().map(|name| label(name).unwrap_or_else(|| UNKNOWN.into())) {
            if let Err(place) = labels.binary_search(&label) {
                labels.insert(place, label);
            }
        }
        labels
    }

    /// Adds one name, several with commas between them, or a JSON array of names.
    fn add(&mut self, value: &str) {
        if value.len() > MAX_BYTES || self.0.len() + value.matches(',').count() >= MAX_NAMES {
            return self.0.push(String::new());
        }
        let value = value.trim();
        let list = value.strip_prefix('[').and_then(|list| list.strip_suffix(']')).unwrap_or(value);
        if !list.trim().is_empty() && list != "null" {
            self.0.extend(list.split(',').map(|name| plain(name.trim().trim_matches('"'))));
        }
    }
}

/// Lower case with hyphens between words: `West Europe` and `west_europe` are `west-europe`.
pub fn plain(name: &str) -> String {
    let fold =
        |character: char| if matches!(character, ' ' | '_') { '-' } else { character.to_ascii_lowercase() };
    name.trim().chars().map(fold).collect()
}

/// The usual name of a well-known provider. A service counts as the company that runs it.
pub fn provider_name(name: &str) -> Option<&'static str> {
    const OTHERS: &[&str] = &[
        "anthropic",
        "cerebras",
        "cloudflare",
        "cohere",
        "deepseek",
        "digitalocean",
        "fireworks",
        "groq",
        "hetzner",
        "ibm",
        "ionos",
        "openai",
        "openrouter",
        "scaleway",
        "stackit",
        "xai",
    ];
    Some(match name {
        "aws"
        | "amazon"
        | "amazon-web-services"
        | "bedrock"
        | "aws-bedrock"
        | "amazon-bedrock"
        | "sagemaker" => "aws",
        "azure" | "microsoft" | "microsoft-azure" | "azure-openai" | "azure-ai" => "azure",
        "gcp" | "google" | "google-cloud" | "vertex" | "vertex-ai" => "gcp",
        "oci" | "oracle" | "oracle-cloud" => "oci",
        "alibaba" | "alibaba-cloud" | "aliyun" => "alibaba",
        "ovh" | "ovhcloud" => "ovh",
        "mistral" | "mistral-ai" => "mistral",
        "together" | "together-ai" => "together",
        "huggingface" | "hugging-face" => "huggingface",
        _ => return OTHERS.iter().copied().find(|&other| other == name),
    })
}
