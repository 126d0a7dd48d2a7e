//! Signing the tools of an MCP server, and skill folders.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use canon::{Json, Quoted};
use schemapin::SignedSkill;
use schemapin_client::{Domain, Error, Signatures, SkillFolder, Tool};

use super::guard::server_command;
use crate::clock::SigningTime;
use crate::key_files::PrivateKey;
use crate::output::{Status, Stdout, remark};
use crate::{files, input};

/// Sign every tool of a tools/list reply or of a running server, giving {tools}
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    attestkit schemapin sign-tools reply.json --key publisher.key --domain example.com\n  \
    attestkit schemapin sign-tools --key publisher.key --detached -- node server.js")]
pub(crate) struct SignTools {
    /// A tools/list reply, its result, or an array of tools
    #[arg(required_unless_present = "server", conflicts_with = "server")]
    file: Option<PathBuf>,
    #[command(flatten)]
    key: PrivateKey,
    /// Where you publish the key
    #[arg(long)]
    domain: Option<Domain>,
    /// Print a file of signatures for `guard --signatures`, instead of putting each in `_meta`
    #[arg(long)]
    detached: bool,
    /// The command of a stdio server
    #[arg(last = true)]
    server: Vec<OsString>,
}

impl SignTools {
    pub(crate) async fn run(self) -> Result<Status> {
        let (key, domain) = (self.key.p256()?, self.domain.as_ref());
        let tools = match &self.file {
            Some(path) => tools_in(path)?,
            None => Ok(schemapin_client::list_tools(server_command(&self.server)?).await?),
        };
        ensure!(!tools.as_ref().is_ok_and(Vec::is_empty), "there are no tools to sign");
        let signed = tools.and_then(|tools| {
            for tool in tools.iter().filter(|tool| matches!(tool.unsigned_meta(), Ok(Some(_)))) {
                remark(format_args!("warning: the _meta of {} is not signed", Quoted(tool.name())));
            }
            if self.detached {
                return Ok(Signatures::sign(&tools, &key, domain)?.to_string());
            }
            let signed = tools.iter().map(|tool| tool.sign(&key, domain));
            Ok(format!(
                r#"{{"tools":{}}}"#,
                service::json_array(signed.collect::<Result<Vec<_>, _>>()?)
            ))
        });
        signed.map_or_else(|error| Ok(refused(&error)), Stdout::print_json)
    }
}

/// The outer error is the file's, and the inner the document's.
fn tools_in(path: &Path) -> Result<Result<Vec<Tool>, Error>> {
    let json = Json::parse(input::text(path)?).map_err(Error::from);
    Ok(json.and_then(|json| {
        let result = json.value().get("result").unwrap_or(json.value());
        if result.optional("nextCursor").is_some() {
            remark("warning: the reply has more pages; give the server's command to sign them all");
        }
        Tool::all_in(json.value())
    }))
}

fn refused(error: &Error) -> Status {
    remark(format_args!("{}: {error}", error.reason()));
    Status::Refused
}

/// Sign every file of a folder, writing .schemapin.sig in it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    attestkit schemapin skill sign my-skill/ --key publisher.key --domain example.com")]
pub(crate) struct SignSkill {
    folder: PathBuf,
    #[command(flatten)]
    key: PrivateKey,
    /// Where you publish the key
    #[arg(long)]
    domain: Option<Domain>,
    /// The skill's name [default: that in SKILL.md, or the folder's]
    #[arg(long)]
    name: Option<String>,
    #[command(flatten)]
    time: SigningTime,
}

impl SignSkill {
    pub(crate) fn run(self) -> Result<Status> {
        let (key, folder) = (self.key.p256()?, SkillFolder::read(&self.folder)?);
        let inside = self.key.path().canonicalize().ok().zip(self.folder.canonicalize().ok());
        ensure!(
            !inside.is_some_and(|(key, folder)| key.starts_with(folder)),
            "the private key is inside the folder, and would be published with it"
        );
        folder.uncovered().iter().for_each(|text| remark(format_args!("warning: {text}")));
        let name = self.name.unwrap_or_else(|| folder.name());
        let domain = self.domain.as_ref().map_or("", Domain::as_str);
        let time = self.time.get().whole_seconds().to_string();
        let signed = SignedSkill::sign(folder.files(), &name, domain, &time, &key);
        let (signed, path) = (signed.context("cannot sign the folder")?, folder.signature_path());
        files::replace(&path, format!("{signed}\n"))?;
        remark(format_args!(
            "wrote {} for {} files",
            path.display(),
            folder.files().paths().count()
        ));
        Ok(Status::Done)
    }
}
