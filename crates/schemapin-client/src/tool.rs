//! An MCP tool, and where its signature travels.

use std::collections::BTreeMap;
use std::fmt;

use canon::{Dialect, Json, Kind, ObjectWriter, Quoted, Value};
use schemapin::{SignedSchema, SigningKey, Target};

use crate::{Domain, Error};

/// One entry of a `tools/list` reply. `Display` writes its JSON.
///
/// Its signature covers the tool without `_meta`, and travels as
/// `_meta["schemapin/signature"] = {version: 1, signature, domain}` or in [`Signatures`].
#[derive(Clone, Debug)]
pub struct Tool {
    json: Json,
    name: String,
}

impl Tool {
    /// Reads a tool.
    ///
    /// # Errors
    /// It has no name, its `_meta` is not an object, or it is larger than 4 MiB.
    pub fn from_value(tool: Value<'_>) -> Result<Self, Error> {
        let name = tool.field("name")?.string()?.to_owned();
        tool.optional("_meta").map(|meta| meta.require(Kind::Object)).transpose()?;
        if tool.text().len() > 4 << 20 {
            return Err(tool.invalid("the tool is larger than the limit of 4 MiB").into());
        }
        Ok(Self { json: tool.to_json(), name })
    }

    /// Reads the tools of a `tools/list` reply, of its `result`, or of an array; or one tool.
    ///
    /// # Errors
    /// One of them is malformed.
    pub fn all_in(document: Value<'_>) -> Result<Vec<Self>, Error> {
        let result = document.get("result").unwrap_or(document);
        match result.get("tools").unwrap_or(result) {
            list if list.kind() == Kind::Array => list.items().map(Self::from_value).collect(),
            _ => Ok(vec![Self::from_value(document)?]),
        }
    }

    /// The name by which it is called.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The tool with a new signature in its `_meta`, which names `domain` as its publisher.
    ///
    /// # Errors
    /// The tool holds something that no signature can cover.
    pub fn sign(&self, key: &SigningKey, domain: Option<&Domain>) -> Result<Self, Error> {
        let entry = header(domain).string("signature", &self.signature(key)?);
        let meta = self.other_meta().object(ENTRY, entry);
        let signed = object().copy(self.json.value(), &["_meta"]).object("_meta", meta);
        Self::from_value(Json::parse(signed.finish().as_str())?.value())
    }

    /// The signed form with its signature, taken from `beside` if that lists the tool. `None` if
    /// the tool is unsigned.
    ///
    /// # Errors
    /// The entry in `_meta` is malformed, or of a later version.
    pub fn signed(&self, beside: Option<&Signatures>) -> Result<Option<SignedSchema>, Error> {
        let signature = match (beside.and_then(|all| all.by_name.get(&self.name)), self.entry()) {
            (Some(signature), _) => signature,
            (None, Some(entry)) => versioned(entry)?.field("signature")?.string()?,
            (None, None) => return Ok(None),
        };
        Ok(Some(SignedSchema::detached(self.signed_form()?.value(), signature)?))
    }

    /// The publisher's domain, as anyone may have written it.
    pub fn claimed_domain<'a>(&'a self, beside: Option<&'a Signatures>) -> Option<&'a str> {
        beside
            .and_then(|all| all.domain.as_deref())
            .or_else(|| self.entry()?.get("domain")?.as_str())
    }

    /// The members of `_meta` beside the signature, which it does not cover. `None` if there are none.
    ///
    /// # Errors
    /// They pass a limit of the parser.
    pub fn unsigned_meta(&self) -> Result<Option<Json>, Error> {
        let meta = self.other_meta().finish();
        Ok((meta.as_str() != "{}").then(|| Json::parse(meta.as_str())).transpose()?)
    }

    pub(crate) fn value(&self) -> Value<'_> {
        self.json.value()
    }

    pub(crate) fn signed_form(&self) -> Result<Json, Error> {
        Ok(Json::parse(object().copy(self.json.value(), &["_meta"]).finish().as_str())?)
    }

    fn signature(&self, key: &SigningKey) -> Result<String, Error> {
        let signed = SignedSchema::sign(self.signed_form()?.value(), key, Target::Python)?;
        Ok(signed.signature().to_owned())
    }

    fn entry(&self) -> Option<Value<'_>> {
        self.json.value().get("_meta")?.get(ENTRY)
    }

    fn other_meta(&self) -> ObjectWriter {
        self.json
            .value()
            .optional("_meta")
            .map_or_else(object, |meta| object().copy(meta, &[ENTRY]))
    }
}

impl fmt::Display for Tool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.json.fmt(f)
    }
}

/// The signatures of a server's tools, in a file of their own:
/// `{version: 1, domain, signatures: {NAME: SIGNATURE}}`. `Display` writes it.
#[derive(Clone, Debug)]
pub struct Signatures {
    domain: Option<String>,
    by_name: BTreeMap<String, String>,
}

impl Signatures {
    /// Signs each tool.
    ///
    /// # Errors
    /// Two tools share a name, or one holds something that no signature can cover.
    pub fn sign(tools: &[Tool], key: &SigningKey, domain: Option<&Domain>) -> Result<Self, Error> {
        let mut by_name = BTreeMap::new();
        for tool in tools {
            if by_name.insert(tool.name.clone(), tool.signature(key)?).is_some() {
                return Err(tool
                    .value()
                    .invalid(format!("a second tool is {}", Quoted(&tool.name)))
                    .into());
            }
        }
        Ok(Self { domain: domain.map(Domain::to_string), by_name })
    }

    /// Reads the file.
    ///
    /// # Errors
    /// It is malformed, or of a later version.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        let json = Json::parse(json)?;
        let file = versioned(json.value())?;
        let mut by_name = BTreeMap::new();
        for (name, signature) in file.field("signatures")?.require(Kind::Object)?.members() {
            by_name.insert(name.string()?.to_owned(), signature.string()?.to_owned());
        }
        let domain = file.optional("domain").map(Value::string).transpose()?;
        Ok(Self { domain: domain.map(str::to_owned), by_name })
    }
}

impl fmt::Display for Signatures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all = self.by_name.iter().fold(object(), |all, (name, text)| all.string(name, text));
        header(self.domain.as_ref()).object("signatures", all).finish().fmt(f)
    }
}

pub(crate) fn object() -> ObjectWriter {
    ObjectWriter::new(Dialect::Python)
}

/// Checks that a format of ours has the one version there is.
pub(crate) fn versioned(document: Value<'_>) -> Result<Value<'_>, canon::Error> {
    match document.field("version")? {
        version if version.as_i64() == Some(1) => Ok(document),
        version => Err(version.invalid("this release reads version 1")),
    }
}

fn header(domain: Option<&impl ToString>) -> ObjectWriter {
    let start = object().integer("version", 1);
    domain.into_iter().fold(start, |header, domain| header.string("domain", &domain.to_string()))
}

const ENTRY: &str = "schemapin/signature";
