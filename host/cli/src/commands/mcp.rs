use std::ffi::OsString;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use podseal_server::{Listen, Server, serve_stdio};

use crate::daemon::{self, Access};
use crate::options::Pipeline;

const EXAMPLES: &str = "Examples:
  podseal mcp -- python server.py
  podseal mcp --data ./files-data --policy tools.cedar -- node files.js ./shared

Put it in an MCP client's settings in place of the server's own command.";

/// Run an MCP server over standard input and output, with every message audited
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Mcp {
    /// The server's command
    #[arg(last = true, required = true, value_name = "COMMAND")]
    command: Vec<OsString>,
    /// The principal of the client's requests [default: anonymous]
    #[arg(long = "as", value_name = "PRINCIPAL")]
    principal: Option<String>,
    /// Also serve the HTTP API here, so that an owner can approve while this runs
    #[arg(long, value_name = "ADDR")]
    api: Vec<Listen>,
    #[command(flatten)]
    pub pipeline: Pipeline,
    #[command(flatten)]
    access: Access,
}

impl Mcp {
    pub fn run(self) -> Result<()> {
        let (program, arguments) = self.command.split_first().context("the server's command is missing")?;
        let mut command = Command::new(program);
        command.args(arguments);
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"PODSEAL_"))
        {
            command.env_remove(name);
        }
        self.access.run(async {
            let mut config = self.access.config()?;
            config.listen.clone_from(&self.api);
            let (server, attester) = (Server::bind(config).await?, self.pipeline.open().await?);
            let served = serve_stdio(
                server,
                attester.clone(),
                command,
                self.principal.clone(),
                daemon::signals(attester)?,
            );
            let status = served.await.with_context(|| format!("cannot run `{}`", program.display()))?;
            ensure!(status.success(), "`{}` ended with {status}", program.display());
            Ok(())
        })
    }
}
