//! What a node agrees to do.

use canon::{Dialect, Kind, ObjectWriter, Quoted, Value};
use serde::Deserialize;

use crate::Error;

/// The policies of a node. The default has `P0_COMPOSE_POST_V1` and `P1_CHALLENGE_RESP_V1`.
#[derive(Clone, Debug)]
pub struct Policies(Vec<Policy>);

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Policy {
    id: String,
    action_type: String,
    #[serde(default)]
    pub(crate) system: String,
    #[serde(default)]
    required_inputs: Vec<String>,
    pub(crate) max_chars: Option<usize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: i64,
    built_in: Option<bool>,
    #[serde(default)]
    policy: Vec<Policy>,
}

impl Policies {
    /// Reads a policy file.
    ///
    /// # Errors
    /// It is malformed or of a later version, has an unknown field, or uses an id twice.
    pub fn from_toml(text: &str) -> Result<Self, Error> {
        let file: File = toml::from_str(text).map_err(|error| {
            let before = text.bytes().take(error.span().map_or(0, |span| span.start));
            let line = 1 + before.filter(|&byte| byte == b'\n').count();
            Error::Setting(format!("line {line}: {}", error.message()))
        })?;
        if file.version != 1 {
            return Err(Error::Setting("this release reads `version = 1`".into()));
        }
        let mut all = if file.built_in == Some(false) { Self(Vec::new()) } else { Self::default() };
        for policy in file.policy {
            // A receipt names only the id, so one id must keep one meaning.
            if all.get(&policy.id).or(Self::default().get(&policy.id)).is_some() {
                return Err(Error::Setting(format!("the id {} is taken", Quoted(&policy.id))));
            }
            all.0.push(policy);
        }
        Ok(all)
    }

    pub(crate) fn get(&self, id: &str) -> Option<&Policy> {
        self.0.iter().find(|policy| policy.id == id)
    }

    pub(crate) fn to_json(&self) -> String {
        let entry = |policy: &Policy| {
            let object = ObjectWriter::new(Dialect::Jcs).string("policy_id", &policy.id);
            object.string("action_type", &policy.action_type).finish()
        };
        format!(r#"{{"policies":{}}}"#, service::json_array(self.0.iter().map(entry)))
    }
}

impl Default for Policies {
    fn default() -> Self {
        let policy = |id: &str, action_type: &str, system: &str| Policy {
            id: id.into(),
            action_type: action_type.into(),
            system: system.into(),
            required_inputs: Vec::new(),
            max_chars: None,
        };
        Self(vec![
            policy(
                "P0_COMPOSE_POST_V1",
                "compose_post",
                "Write one post from what the user gives you. Reply with the post alone.",
            ),
            policy("P1_CHALLENGE_RESP_V1", "challenge_response", "Answer the challenge briefly."),
        ])
    }
}

impl Policy {
    /// The user's message: a lone `prompt` as it is, and any other inputs as canonical JSON, so that
    /// the model sees all that the receipt commits to.
    pub(crate) fn prompt(
        &self,
        action_type: Value<'_>,
        inputs: Value<'_>,
    ) -> Result<String, canon::Error> {
        action_type.require_str(&self.action_type)?;
        if !matches!(inputs.kind(), Kind::Object | Kind::Array) {
            return Err(inputs.invalid("expected an object or an array"));
        }
        self.required_inputs.iter().try_for_each(|name| inputs.field(name).map(drop))?;
        let canonical = inputs.canonical(Dialect::Jcs)?.exact()?;
        let lone = inputs.get("prompt").filter(|_| inputs.members().count() == 1);
        Ok(lone.and_then(Value::as_str).map_or_else(|| canonical.into_string(), str::to_owned))
    }
}
