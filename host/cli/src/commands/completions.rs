use std::io::Write;

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;

const EXAMPLES: &str = "Examples:
  podseal completions bash > ~/.local/share/bash-completion/completions/podseal
  podseal completions zsh > ~/.zfunc/_podseal
  podseal completions fish > ~/.config/fish/completions/podseal.fish";

/// Print a script that completes podseal's commands and flags in a shell
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Completions {
    /// Which shell
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> Result<()> {
        // The generator panics if it cannot write.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut crate::Cli::command(), "podseal", &mut script);
        Ok(std::io::stdout().write_all(&script)?)
    }
}
