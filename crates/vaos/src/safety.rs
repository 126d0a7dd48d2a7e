use canon::Value;

/// The `safetyResult` of section 5. A check that was not run is `None`.
#[derive(Clone, Copy, Debug)]
pub struct SafetyResult<'a>(pub(crate) Value<'a>);

impl<'a> SafetyResult<'a> {
    /// Prompt-injection detection.
    pub fn jailbreak(self) -> Option<Check> {
        self.check("jailbreak")
    }

    /// Detection of personal information in the output.
    pub fn pii(self) -> Option<Check> {
        self.check("pii")
    }

    /// Content-policy classification.
    pub fn content(self) -> Option<Check> {
        self.check("content")
    }

    /// Review by a critic model.
    pub fn critic(self) -> Option<Check> {
        self.check("critic")
    }

    /// The quality score, if it is an integer from 0 to 100.
    pub fn quality(self) -> Option<u8> {
        self.0.get("quality")?.as_i64()?.try_into().ok().filter(|&score| score <= 100)
    }

    /// The whole object, with the sub-fields that the specification does not name.
    pub fn value(self) -> Value<'a> {
        self.0
    }

    fn check(self, name: &str) -> Option<Check> {
        Some(match self.0.get(name)?.as_str() {
            Some("pass") => Check::Pass,
            Some("fail") => Check::Fail,
            _ => Check::Unrecognized,
        })
    }

    pub(crate) fn conforms(self) -> Result<(), canon::Error> {
        for name in ["jailbreak", "pii", "content", "critic"] {
            if self.check(name) == Some(Check::Unrecognized) {
                let message = "expected \"pass\" or \"fail\"; leave out a check that was not run";
                return Err(self.0.field(name)?.invalid(message));
            }
        }
        match self.0.get("quality").filter(|_| self.quality().is_none()) {
            Some(quality) => Err(quality.invalid("expected an integer from 0 to 100")),
            None => Ok(()),
        }
    }
}

/// The outcome of one safety check.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Check {
    /// `"pass"`.
    Pass,
    /// `"fail"`.
    Fail,
    /// The issuer signed something else.
    Unrecognized,
}
