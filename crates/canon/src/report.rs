use std::fmt;

use crate::{Error, Value};

/// What a successful verification covered, and what it did not.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Report {
    checked: Vec<&'static str>,
    unsigned_fields: Vec<String>,
    warnings: Vec<Warning>,
}

impl Report {
    /// The checks that ran and passed, in order, in lower snake case.
    pub fn checked(&self) -> &[&'static str] {
        &self.checked
    }

    /// The members that are present but outside the signature. Anyone could have written them.
    /// The names come from the document, so escape them before showing them.
    pub fn unsigned_fields(&self) -> &[String] {
        &self.unsigned_fields
    }

    /// Whatever makes the result weaker than usual.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// Records a check that passed.
    pub fn add_check(&mut self, name: &'static str) {
        self.checked.push(name);
    }

    /// Records a member outside the signature.
    pub fn add_unsigned(&mut self, name: impl Into<String>) {
        self.unsigned_fields.push(name.into());
    }

    /// Records every member of `object` that is not among `covered`, with `prefix` before its name.
    pub fn add_unsigned_members(&mut self, prefix: &str, object: Value<'_>, covered: &[&str]) {
        let names = object.other_keys(covered).map(|key| [prefix, &key.to_string_lossy()].concat());
        self.unsigned_fields.extend(names);
    }

    /// Records a warning, unless one with this code is there already.
    pub fn warn(&mut self, code: &'static str, detail: impl Into<String>) {
        if self.warnings.iter().all(|warning| warning.code != code) {
            self.warnings.push(Warning { code, detail: detail.into() });
        }
    }

    /// Records the warning `rounded_number`, given [`Canonical::rounded`](crate::Canonical::rounded).
    pub fn warn_if_rounded(&mut self, rounded: Option<&Error>) {
        if let Some(error) = rounded {
            self.warn("rounded_number", error.to_string());
        }
    }
}

/// Something that does not stop a document from verifying, but that a careful reader should know.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Warning {
    code: &'static str,
    detail: String,
}

impl Warning {
    /// A stable name in lower snake case, such as `rounded_number`.
    pub fn code(&self) -> &'static str {
        self.code
    }

    /// An explanation for people. Its wording may change.
    pub fn detail(&self) -> &str {
        &self.detail
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.code, self.detail)
    }
}
