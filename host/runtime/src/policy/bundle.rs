//! The files that make up a policy, and the one hash that names them.

use std::fs;
use std::path::{Path, PathBuf};

use podseal_record::Hash;
use serde::{Deserialize, Serialize};

use crate::error::suggest;
use crate::input::read_text;
use crate::{Diagnostic, Error};

const MAX_FILE_BYTES: u64 = 16 << 20;
const MAX_FILES: usize = 1000;
const MAX_FOLDER_DEPTH: usize = 8;

macro_rules! default_file {
    ($name:literal, $claim:expr) => {
        ($name, include_str!(concat!("../../policies/default/", $name)), $claim)
    };
}
/// Each file of the default policy, with the claim that it needs.
const DEFAULT: &[(&str, &str, Option<&str>)] = &[
    default_file!("baseline.cedar", None),
    default_file!("injection.cedar", Some("injection_risk")),
    default_file!("pii.cedar", Some("pii_found")),
    default_file!("secrets.cedar", Some("secret_leaked")),
    default_file!("toxicity.cedar", Some("toxic_content")),
];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Bundle {
    pub policies: Vec<Source>,
    pub schemas: Vec<Source>,
    pub entities: Vec<Source>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Source {
    pub text: String,
    /// The file's name within the bundle.
    pub name: String,
    /// The file's path as the user gave it, for messages.
    #[serde(skip)]
    pub shown: String,
}

impl Bundle {
    /// Reads files and folders. With no path, or for `builtin:default`, it takes those default rules
    /// whose claims `is_declared` knows, so that the default policy suits any set of auditors.
    pub fn read(
        paths: &[PathBuf],
        entities: Option<&Path>,
        is_declared: impl Fn(&str) -> bool,
    ) -> Result<Self, Error> {
        let mut bundle = Self::default();
        let default = ["builtin:default".into()];
        for path in if paths.is_empty() { &default } else { paths } {
            match path.to_str().and_then(|path| path.strip_prefix("builtin:")) {
                Some("default") => {
                    let files = DEFAULT.iter().filter(|(.., claim)| claim.is_none_or(&is_declared));
                    bundle.policies.extend(
                        files.map(|&(name, text, _)| {
                            Source::new(name, format!("builtin:default/{name}"), text)
                        }),
                    );
                }
                Some(name) => {
                    let fault = Diagnostic::new(format!("there is no built-in policy `{name}`"));
                    return Err(Error::Policy(vec![fault.help(suggest(name, ["default"]))]));
                }
                None if path.is_dir() => bundle.read_folder(path, path, 0)?,
                None => {
                    let source = Source::read(path, path.parent().unwrap_or(path))?;
                    match bundle.list_for(&source.name) {
                        Some(list) => list.push(source),
                        None => bundle.policies.push(source),
                    }
                }
            }
        }
        bundle.entities.extend(entities.map(|path| Source::read(path, path)).transpose()?);
        Ok(bundle)
    }

    /// The bundle as the ledger keeps it, and the hash of that. Order, line ends and file names make
    /// no difference, except that a file whose rules are named after it (`names_matter`) keeps its name.
    pub fn stored(mut self, names_matter: impl Fn(&Source) -> bool) -> (Hash, String) {
        self.policies
            .iter_mut()
            .filter(|source| !names_matter(source))
            .for_each(|source| source.name.clear());
        self.schemas.iter_mut().chain(&mut self.entities).for_each(|source| source.name.clear());
        for list in [&mut self.policies, &mut self.schemas, &mut self.entities] {
            list.iter_mut().for_each(|source| source.text.truncate(source.text.trim_end().len()));
            list.sort();
        }
        let json = podseal_record::json::canonical(&serde_json::json!(self));
        (Hash::tagged("podseal/policy/v1\n", json.as_bytes()), json)
    }

    fn read_folder(&mut self, top: &Path, folder: &Path, depth: usize) -> Result<(), Error> {
        let entries =
            fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> = entries.map_err(Error::io("read", folder))?;
        paths.sort();
        for path in paths {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            if depth > MAX_FOLDER_DEPTH
                || self.policies.len() + self.schemas.len() + self.entities.len() > MAX_FILES
            {
                let limits = format!("{MAX_FILES} files or {MAX_FOLDER_DEPTH} levels of folders");
                return Err(Error::Policy(vec![Diagnostic::new(format!(
                    "`{}` has more than {limits}",
                    top.display()
                ))]));
            }
            // Editors keep backups under hidden names, and Kubernetes a second copy of a mounted folder.
            if name.starts_with('.') {
                continue;
            }
            if path.is_dir() {
                self.read_folder(top, &path, depth + 1)?;
            } else if let Some(list) = self.list_for(&name) {
                list.push(Source::read(&path, top)?);
            }
        }
        Ok(())
    }

    fn list_for(&mut self, name: &str) -> Option<&mut Vec<Source>> {
        let name = name.to_ascii_lowercase();
        let lists = [
            (".cedar", &mut self.policies),
            (".cedarschema", &mut self.schemas),
            ("entities.json", &mut self.entities),
        ];
        lists.into_iter().find(|(ending, _)| name.ends_with(ending)).map(|(_, list)| list)
    }
}

impl Source {
    pub fn new(name: &str, shown: String, text: &str) -> Self {
        Self { text: text.into(), name: name.into(), shown }
    }

    fn read(path: &Path, top: &Path) -> Result<Self, Error> {
        let name = path.strip_prefix(top).unwrap_or(path).to_string_lossy();
        Ok(Self::new(&name, path.to_string_lossy().into(), &read_text(path, MAX_FILE_BYTES)?))
    }
}
