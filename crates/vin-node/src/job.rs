//! A request that the node will honour in every part.

use canon::{Dialect, Json, Kind, ObjectWriter, Value};
use service::server::Problem;
use unicode_segmentation::UnicodeSegmentation;
use vin_receipt::Request;

use crate::{Backend, Policies, without_manifest};

pub(crate) struct Job {
    pub(crate) request: Request,
    /// For the model's API.
    pub(crate) body: String,
    max_chars: Option<usize>,
}

impl Job {
    pub(crate) fn read(
        body: &[u8],
        policies: &Policies,
        backend: &Backend,
    ) -> Result<Self, Problem> {
        let json = Json::parse(body).map_err(invalid)?;
        let request = Request::from_value(json.value()).map_err(invalid)?;
        if !(1..=256).contains(&request.request_id().len()) {
            return Err(invalid("request_id must have 1 to 256 bytes"));
        }
        let policy = policies.get(request.policy_id()).ok_or_else(|| {
            Problem::new(403, "policy_not_supported", "/v1/policies lists the node's policies")
        })?;
        let plan = || {
            let prompt = policy.prompt(json.value().field("action_type")?, request.inputs())?;
            let (asked, wishes) = constraints(request.constraints())?;
            let max_chars = asked.into_iter().chain(policy.max_chars).min();
            let length = max_chars.map(|most| format!(" Use at most {most} characters."));
            let system = [&*policy.system, &wishes, &length.unwrap_or_default()].concat();
            let messages = [("system", system.trim()), ("user", &prompt)].into_iter();
            let messages = messages.filter(|(role, text)| *role == "user" || !text.is_empty()).map(
                |(role, text)| {
                    ObjectWriter::new(Dialect::Jcs)
                        .string("role", role)
                        .string("content", text)
                        .finish()
                },
            );
            let body =
                backend.settings(request.llm())?.raw("messages", service::json_array(messages));
            Ok::<_, canon::Error>((body.finish().exact()?.into_string(), max_chars))
        };
        let (body, max_chars) = plan().map_err(invalid)?;
        Ok(Self { request, body, max_chars })
    }

    /// The model's text without any manifest that it echoed, cut to `max_chars` code points at the
    /// end of a whole character.
    pub(crate) fn clean(&self, text: &str) -> String {
        let (mut text, mut left) = (without_manifest(text), self.max_chars.unwrap_or(usize::MAX));
        let too_many = |(_, cluster): &(usize, &str)| {
            left.checked_sub(cluster.chars().count()).map(|rest| left = rest).is_none()
        };
        if text.len() > self.max_chars.unwrap_or(usize::MAX)
            && let Some((end, _)) = text.grapheme_indices(true).find(too_many)
        {
            text.truncate(end);
        }
        text
    }
}

/// `max_chars`, and the rest as sentences for the model.
fn constraints(all: Option<Value<'_>>) -> Result<(Option<usize>, String), canon::Error> {
    let (mut max_chars, mut language, mut style) = (None, String::new(), String::new());
    for (key, value) in all.into_iter().flat_map(Value::members) {
        match key.string()? {
            "max_chars" | "language" | "style_tags" if value.kind() == Kind::Null => {}
            "max_chars" => {
                let count = u32::try_from(value.integer()?).ok().filter(|&count| count > 0);
                max_chars =
                    Some(count.ok_or_else(|| value.invalid("expected 1 to 4294967295"))? as usize);
            }
            "language" if value.string()? == "any" => {}
            "language" => {
                language = format!(" Write in the language {}.", canon::quote(value.string()?))
            }
            "style_tags" => {
                let tags =
                    value.require(Kind::Array)?.items().map(|tag| tag.string().map(canon::quote));
                let tags = tags.collect::<Result<Vec<_>, _>>()?;
                if !tags.is_empty() {
                    style = format!(" Use the style {}.", tags.join(", "));
                }
            }
            _ => {
                return Err(key.invalid("the node honours only max_chars, language and style_tags"));
            }
        }
    }
    Ok((max_chars, language + &style))
}

pub(crate) fn invalid(cause: impl std::fmt::Display) -> Problem {
    Problem::new(400, "invalid_request", cause)
}
