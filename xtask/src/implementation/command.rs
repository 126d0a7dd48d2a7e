use std::fmt::Write;
use std::path::PathBuf;
use std::process::{Command, Output};

use anyhow::{Context, Result, ensure};
use canon::quote;
use tempfile::TempDir;

use super::Implementation;
use crate::protocol::{Alg, Answer, Floats, Op, Options, Request};
use crate::shell;

/// The `attestkit` command, run as a user runs it. It skips what it has no option for, and shows
/// signed bytes only for `canon`.
pub(crate) struct Attestkit {
    binary: PathBuf,
    folder: TempDir,
}

impl Attestkit {
    pub(crate) fn build() -> Result<Self> {
        Ok(Self { binary: shell::attestkit(false)?, folder: tempfile::tempdir()? })
    }

    fn canon(&self, request: &Request) -> Result<Answer> {
        let output = self.run(&["canon", "document.json", "--dialect", &request.format], &[])?;
        let remarks = String::from_utf8_lossy(&output.stderr);
        let warnings = remarks.lines().filter_map(|line| line.strip_prefix("warning: "));
        let warnings =
            warnings.filter_map(|rest| rest.split(':').next()).map(String::from).collect();
        let signed_hex = Some(canon::to_hex(&output.stdout));
        Ok(refusal(&output).unwrap_or(Answer {
            signed_hex,
            warnings: Some(warnings),
            ..Answer::accepted()
        }))
    }

    fn sign_with_options(&self, request: &Request) -> Result<Answer> {
        let (options, key) = (&request.options, request.keys.first().context("no key")?);
        let mut args = Vec::new();
        match key.alg {
            Some(Alg::P256) => self.file("key", key.p256_signer()?.to_pem()?.expose())?,
            _ => self.file("key", key.private_bytes()?)?,
        }
        flag(&mut args, if key.is(Alg::Hmac) { "secret-file" } else { "key" }, Some("key"));
        flag(&mut args, "for", options.target.as_ref());
        let mut verb = "sign";
        match request.format.as_str() {
            "vectorpin" => {
                verb = "pin";
                flag(&mut args, "at", Some(request.now));
                flag(&mut args, "kid", key.id.as_ref());
                flag(&mut args, "model", options.model.as_ref());
                flag(&mut args, "model-hash", options.model_hash.as_ref());
                flag(&mut args, "protocol", options.protocol);
                flag(&mut args, "dtype", options.dtype.as_ref());
                args.extend(
                    options.extra.iter().flatten().map(|(k, v)| format!("--extra={k}={v}")),
                );
            }
            "vin" => flag(&mut args, "at", Some(request.now)),
            "invoance" => {
                flag(&mut args, "at", Some(request.now));
                flag(&mut args, "tenant", options.tenant_id.as_ref());
                args.push("--with-request".into());
            }
            _ => {}
        }
        let output = self.run(&[&request.format, verb, "document.json"], &args)?;
        let document = Some(String::from_utf8(output.stdout.clone())?.trim_end().to_owned());
        Ok(refusal(&output).unwrap_or(Answer { document, ..Answer::accepted() }))
    }

    fn verify(&self, request: &Request) -> Result<Answer> {
        let options = &request.options;
        let Some(mut args) = self.verify_options(options)? else { return Ok(Answer::skipped()) };
        let mut keyring = "version = 1\n".to_owned();
        for (at, key) in request.keys.iter().enumerate() {
            let name = format!("key{at}");
            let (field, protocols) = match key.alg {
                Some(Alg::Hmac) => ("secret_file", r#""vaos""#),
                Some(Alg::P256) => ("file", r#""schemapin""#),
                _ => ("file", r#""vectorpin", "vin", "posw", "invoance", "vaos""#),
            };
            self.file(&name, key.public_bytes().or_else(|_| key.private_bytes())?)?;
            let id = quote(key.id.as_ref().unwrap_or(&name));
            writeln!(keyring, "[[key]]\nid = {id}\n{field} = {name:?}\nprotocols = [{protocols}]")?;
            writeln!(keyring, "revoked = {}", key.revoked == Some(true))?;
            for (field, time) in [("valid_from", key.valid_from), ("valid_until", key.valid_until)]
            {
                time.map(|time| writeln!(keyring, "{field} = {time}")).transpose()?;
            }
        }
        self.file("keyring.toml", keyring)?;
        flag(&mut args, "at", Some(request.now));
        args.push("document.json".into());
        let output = self.run(&["verify", "--json", "--keyring=keyring.toml"], &args)?;
        if output.status.code() == Some(2) && output.stdout.is_empty() {
            // A key that cannot be used is not a verdict on the document.
            let unusable = String::from_utf8_lossy(&output.stderr).contains("cannot use the");
            ensure!(unusable, "attestkit failed: {}", String::from_utf8_lossy(&output.stderr));
            return Ok(Answer::skipped());
        }
        let last = String::from_utf8(output.stdout)?.lines().last().map(str::to_owned);
        let line = last.context("attestkit printed no verdict")?;
        let valid = crate::edit::get(&line, "valid")? == "true";
        ensure!(options.prior.is_some() || output.status.success() == valid, "wrong exit status");
        Ok(Answer { ok: Some(valid), ..serde_json::from_str(&line)? })
    }

    /// `None` if the command has no way to say one of the options.
    fn verify_options(&self, options: &Options) -> Result<Option<Vec<String>>> {
        let vector = match options.vector.as_ref().map(|vector| vector.unpack()).transpose()? {
            Some(Floats::F32(values)) => Some(values.into_iter().map(f64::from).collect()),
            Some(Floats::F64(values)) => Some(values),
            None => None,
        };
        if vector.iter().flatten().any(|value| !value.is_finite())
            || options.record_id.is_some()
            || options.max_lifetime.is_some()
            || options.nonce_capacity.is_some()
            || options.require_attestation.is_some()
        {
            return Ok(None);
        }
        let mut args = Vec::new();
        let vector = vector.map(|values| format!("{values:?}"));
        for (name, text) in
            [("source", &options.source), ("vector", &vector), ("key", &options.well_known)]
        {
            if let Some(text) = text {
                self.file(name, text)?;
                flag(&mut args, name, Some(name));
            }
        }
        for (at, prior) in options.prior.iter().flatten().enumerate() {
            args.push(format!("prior{at}.json"));
            self.file(&format!("prior{at}.json"), prior)?;
        }
        flag(&mut args, "model", options.model.as_ref());
        flag(&mut args, "model-hash", options.model_hash.as_ref());
        flag(&mut args, "collection-id", options.collection_id.as_ref());
        flag(&mut args, "tenant-id", options.tenant_id.as_ref());
        flag(&mut args, "min-protocol", options.min_protocol);
        flag(&mut args, "pinned-from", options.pinned_from);
        flag(&mut args, "pinned-until", options.pinned_until);
        flag(&mut args, "skew", options.skew);
        args.extend(
            (options.allow_stripped_text == Some(true)).then(|| "--allow-stripped-text".into()),
        );
        args.extend(
            (options.trust_embedded_key == Some(true)).then(|| "--trust-embedded-key".into()),
        );
        Ok(Some(args))
    }

    fn file(&self, name: &str, contents: impl AsRef<[u8]>) -> Result<()> {
        Ok(std::fs::write(self.folder.path().join(name), contents)?)
    }

    fn run(&self, words: &[&str], args: &[String]) -> Result<Output> {
        let output =
            Command::new(&self.binary).current_dir(&self.folder).args(words).args(args).output()?;
        ensure!(matches!(output.status.code(), Some(0..=2)), "attestkit crashed: {output:?}");
        Ok(output)
    }
}

impl Implementation for Attestkit {
    fn answer(&mut self, request: &Request) -> Result<Answer> {
        self.file("document.json", request.text())?;
        match request.op {
            Op::Canon => self.canon(request),
            Op::Verify => self.verify(request),
            Op::Sign if request.options.vector.is_none() => self.sign_with_options(request),
            Op::Sign | Op::Score => Ok(Answer::skipped()),
        }
    }
}

fn flag(args: &mut Vec<String>, name: &str, value: Option<impl std::fmt::Display>) {
    args.extend(value.map(|value| format!("--{name}={value}")));
}

/// The refusal in a remark of the form `place: reason: detail`.
fn refusal(output: &Output) -> Option<Answer> {
    let remarks = String::from_utf8_lossy(&output.stderr);
    (!output.status.success())
        .then(|| Answer::refused(remarks.split(": ").nth(1).unwrap_or(&remarks)))
}
