//! `attestkit inspect`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use canon::{Dialect, Digest, Document, Documents, ObjectWriter};

use crate::anatomy::Anatomy;
use crate::input;
use crate::output::{Status, Stdout, field_list, json_list, remark};
use crate::verify::{Format, Refusal};

/// Show the exact bytes that a document's signature covers, and which fields it leaves out. This
/// needs no key, and verifies nothing
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    attestkit inspect receipt.json\n  \
    attestkit inspect receipt.json --raw > signed.bin")]
pub(crate) struct Inspect {
    /// One or more documents
    #[arg(default_value = "-")]
    file: PathBuf,
    /// Take every document for this format instead of going by its shape
    #[arg(long)]
    format: Option<Format>,
    /// Print one line of JSON a document
    #[arg(long)]
    json: bool,
    /// Print the signed bytes of one document, and nothing else
    #[arg(long, conflicts_with = "json")]
    raw: bool,
}

impl Inspect {
    pub(crate) fn run(self) -> Result<Status> {
        let (mut out, mut status) = (Stdout::new(), Status::Done);
        let mut documents = Documents::new(input::open(&self.file)?).peekable();
        ensure!(documents.peek().is_some(), "nothing to inspect: {} is empty", self.file.display());
        while let Some(document) = documents.next() {
            let document = document.with_context(|| input::cannot_read(&self.file))?;
            ensure!(!self.raw || documents.peek().is_none(), "--raw takes one document");
            match self.read(&document) {
                Ok((_, anatomy, _)) if self.raw => out.json(&anatomy.bytes)?,
                Ok((format, anatomy, signed)) => {
                    self.print(&mut out, document.line(), format, &anatomy, &signed)?
                }
                Err(Refusal { reason, detail, .. }) => {
                    remark(format_args!(
                        "{}:{}: {reason}: {detail}",
                        self.file.display(),
                        document.line()
                    ));
                    status = Status::Refused;
                }
            }
        }
        out.finish().map(|()| status)
    }

    fn read(&self, document: &Document) -> Result<(Format, Anatomy, Vec<String>), Refusal> {
        let json = document.parse()?;
        let format = self.format.map_or_else(|| Format::of(json.value()), Ok)?;
        let anatomy = Anatomy::of(format, json.value())?;
        let signed = anatomy.signed(format, json.value());
        Ok((format, anatomy, signed))
    }

    fn print(
        &self,
        out: &mut Stdout,
        line: usize,
        format: Format,
        anatomy: &Anatomy,
        signed: &[String],
    ) -> Result<()> {
        let (Anatomy { bytes, unsigned, .. }, text) =
            (anatomy, String::from_utf8_lossy(&anatomy.bytes));
        if self.json {
            let object = ObjectWriter::new(Dialect::Jcs)
                .string("file", &self.file.to_string_lossy())
                .raw("line", line)
                .string("format", &format.to_string())
                .string("signed_text", &text)
                .string("signed_hex", &canon::to_hex(bytes))
                .raw("signed_fields", json_list(signed))
                .raw("unsigned_fields", json_list(unsigned));
            return out.json_line(object.finish().as_str());
        }
        out.line(format_args!("{format} {}:{line}, not verified", self.file.display()))?;
        out.line(format_args!("  signed:   {}", field_list(signed)))?;
        out.line(format_args!("  unsigned: {}", field_list(unsigned)))?;
        out.line(format_args!("  bytes:    {}, with SHA-256 {}", bytes.len(), Digest::of(bytes)))?;
        out.line(text)
    }
}
