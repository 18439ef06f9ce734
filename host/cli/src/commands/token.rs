use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use podseal_server::{Scope, Token};

use crate::terminal;

const EXAMPLES: &str = r#"Examples:
  podseal token olga --scope approve >> podseal.toml
  podseal token planner --scope attest,read --as 'Agent::"planner"' >> podseal.toml

The secret goes to NAME.token. The settings get only its digest, so they are safe to share."#;

/// Make a credential for the sidecar, and print its settings
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct NewToken {
    /// Whose it is: shown in logs, and recorded with approvals
    name: String,
    /// What it may do: attest, read, approve or reload
    #[arg(long, value_delimiter = ',', required = true)]
    scope: Vec<Scope>,
    /// The principal of its requests [default: the user called NAME]
    #[arg(long = "as", value_name = "PRINCIPAL")]
    principal: Option<String>,
    /// Write the secret to this new file [default: NAME.token]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
}

impl NewToken {
    pub fn run(self) -> Result<()> {
        let is_plain = (1..=128).contains(&self.name.len())
            && self.name.chars().all(|character| character.is_alphanumeric() || "._@-".contains(character));
        ensure!(is_plain, "a token's name is up to 128 letters, digits and `._@-`");
        let (mut token, secret) = Token::generate(&self.name, self.scope)?;
        token.principal = self.principal;
        let path = self.secret_file.unwrap_or_else(|| format!("{}.token", self.name).into());
        let file = File::options().write(true).create_new(true).mode(0o600).open(&path);
        file.and_then(|mut file| writeln!(file, "{secret}"))
            .with_context(|| format!("cannot create `{}`", path.display()))?;
        terminal::note(format_args!(
            "The secret is in `{}`. Give it to {} alone.",
            path.display(),
            self.name
        ));
        Ok(write!(std::io::stdout(), "\n[[token]]\n{}", toml::to_string(&token)?)?)
    }
}
