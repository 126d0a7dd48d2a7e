//! Skill folders, from version 1.3.

use std::collections::BTreeMap;
use std::fmt;

use canon::{Base64, Dialect, Digest, Hasher, Json, Kind, ObjectWriter, Quoted, Report};

use crate::schema::read_signature;
use crate::{Error, PublicKey, Revocations, SigningKey};

/// The digest of each file of a skill, by its path relative to the folder, written with `/`.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct SkillFiles(BTreeMap<String, Digest>);

impl SkillFiles {
    /// Adds a file. `contents` feeds its bytes to the hasher.
    ///
    /// # Errors
    /// Those of `contents`.
    pub fn add<E>(
        &mut self,
        path: &str,
        contents: impl FnOnce(&mut Hasher) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut hasher = Hasher::default();
        hasher.update(path);
        contents(&mut hasher)?;
        self.0.insert(path.to_owned(), hasher.finish());
        Ok(())
    }

    /// The paths, in order of code point.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// The digest that stands for the whole folder.
    pub fn root(&self) -> Digest {
        Digest::of(join(self.0.values()))
    }

    /// Tries the way of Python and Rust, that of JavaScript, which orders paths by UTF-16 unit, and
    /// that of Go, which hashes once less.
    fn signed_by(&self, key: &PublicKey, signature: &p256::ecdsa::Signature) -> bool {
        let mut by_unit: Vec<_> = self.0.iter().collect();
        by_unit.sort_by(|a, b| a.0.encode_utf16().cmp(b.0.encode_utf16()));
        let javascript = Digest::of(join(by_unit.into_iter().map(|(_, digest)| digest)));
        key.verifies(self.root().as_bytes(), signature)
            || key.verifies(javascript.as_bytes(), signature)
            || key.verifies(join(self.0.values()).as_bytes(), signature)
    }
}

/// The contents of `.schemapin.sig`. `Display` writes its JSON.
#[derive(Clone, Debug)]
pub struct SignedSkill {
    json: Json,
    signature: String,
    manifest: Option<SkillFiles>,
}

impl SignedSkill {
    /// Signs as Python and Rust do. The name, the domain and the time (RFC 3339) are written beside
    /// the signature, and are not covered by it.
    ///
    /// # Errors
    /// The manifest would pass the limit on a document's size.
    pub fn sign(
        files: &SkillFiles,
        name: &str,
        domain: &str,
        signed_at: &str,
        key: &SigningKey,
    ) -> Result<Self, Error> {
        let (root, object) = (files.root(), || ObjectWriter::new(Dialect::Python));
        let entry = |all: ObjectWriter, (path, digest): (&String, _)| {
            all.string(path, &format!("sha256:{digest}"))
        };
        let document = object()
            .string("schemapin_version", "1.3")
            .string("skill_name", name)
            .string("skill_hash", &format!("sha256:{root}"))
            .string("signature", &Base64::Standard.encode(key.sign(root.as_bytes()).to_der()))
            .string("signed_at", signed_at)
            .string("domain", domain)
            .string("signer_kid", &key.public_key().fingerprint().to_string())
            .object("file_manifest", files.0.iter().fold(object(), entry));
        Self::from_json(document.finish().as_str())
    }

    /// Reads `.schemapin.sig`.
    ///
    /// # Errors
    /// It has no signature, a malformed manifest, or a `canonicalization` that is not known.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        let json = Json::parse(json)?;
        let document = json.value();
        let signature = document.field("signature")?.string()?.trim().to_owned();
        document.optional("canonicalization").map_or(Ok(()), |v| v.require_str("schemapin-v1"))?;
        let mut manifest = None;
        if let Some(listed) = document.optional("file_manifest") {
            let files: &mut SkillFiles = manifest.insert(SkillFiles::default());
            for (path, value) in listed.require(Kind::Object)?.members() {
                let digest = value.string()?.strip_prefix("sha256:").and_then(Digest::from_hex);
                let digest =
                    digest.ok_or_else(|| value.invalid("expected sha256: and 64 hex digits"));
                files.0.insert(path.string()?.to_owned(), digest?);
            }
        }
        Ok(Self { json, signature, manifest })
    }

    /// The publisher's domain, as anyone may have written it.
    pub fn claimed_domain(&self) -> Option<&str> {
        self.json.value().get("domain")?.as_str().filter(|domain| !domain.is_empty())
    }

    /// Checks that `key` is not revoked, and that it signed exactly `files`.
    ///
    /// # Errors
    /// It is revoked or did not. If it signed the manifest, the error names the files that differ.
    pub fn verify(
        &self,
        files: &SkillFiles,
        key: &PublicKey,
        revoked: &Revocations,
    ) -> Result<VerifiedSkill, Error> {
        if revoked.contains(&key.fingerprint()) {
            return Err(Error::KeyRevoked(key.fingerprint()));
        }
        let signed = self.manifest.as_ref().unwrap_or(files);
        if !signed.signed_by(key, &read_signature(&self.signature)?) {
            return Err(Error::SignatureInvalid);
        }
        if signed != files {
            return Err(Error::SkillChanged(SkillChanges::between(signed, files)));
        }
        let mut report = Report::default();
        ["key", "signature", "files"].into_iter().for_each(|check| report.add_check(check));
        report.add_unsigned_members("", self.json.value(), &["signature", "file_manifest"]);
        Ok(VerifiedSkill { signer: *key, report })
    }
}

impl fmt::Display for SignedSkill {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.json.fmt(f)
    }
}

/// A skill that passed. Only [`SignedSkill::verify`] builds one.
#[derive(Clone, Debug)]
pub struct VerifiedSkill {
    signer: PublicKey,
    report: Report,
}

impl VerifiedSkill {
    /// The key that signed.
    pub fn signer(&self) -> &PublicKey {
        &self.signer
    }

    /// What was checked, and what is unsigned.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

/// How a folder differs from the one that was signed.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct SkillChanges {
    /// Files that were not signed.
    pub added: Vec<String>,
    /// Signed files that are gone.
    pub removed: Vec<String>,
    /// Signed files with other contents.
    pub changed: Vec<String>,
}

impl SkillChanges {
    fn between(signed: &SkillFiles, found: &SkillFiles) -> Self {
        let only_in = |one: &SkillFiles, other: &SkillFiles| {
            one.0.keys().filter(|path| !other.0.contains_key(*path)).cloned().collect()
        };
        let differs =
            |path: &&String| found.0.get(*path).is_some_and(|now| *now != signed.0[*path]);
        let changed = signed.0.keys().filter(differs).cloned().collect();
        Self { added: only_in(found, signed), removed: only_in(signed, found), changed }
    }
}

impl fmt::Display for SkillChanges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lists =
            [("added", &self.added), ("removed", &self.removed), ("changed", &self.changed)];
        let named = lists.into_iter().flat_map(|(verb, paths)| {
            paths.iter().map(move |path| format!("{verb} {}", Quoted(path)))
        });
        f.write_str(&named.collect::<Vec<_>>().join(", "))
    }
}

fn join<'a>(digests: impl Iterator<Item = &'a Digest>) -> String {
    digests.map(Digest::to_string).collect()
}
