//! The OpenAI-compatible API that runs the model.

use std::path::Path;
use std::time::Duration;

use canon::{Dialect, Json, Kind, ObjectWriter, Quoted, Value};
use service::client::{Client, Endpoint};

use crate::Error;

/// One model behind an OpenAI-compatible API.
#[derive(Clone, Debug)]
#[must_use]
pub struct Backend {
    completions: Endpoint,
    model: String,
    providers: Vec<String>,
    max_tokens: u32,
    pub(crate) timeout: Duration,
    client: Client,
}

/// Why there is no text.
pub(crate) enum Failure {
    /// The API refused the request itself, as it does a prompt that is too long.
    Refused(u16),
    /// The cause, which holds nothing of the prompt.
    Failed(String),
}

impl Backend {
    /// `base` usually ends in `/v1`. The model gets up to 1,024 tokens and 120 seconds.
    pub fn new(base: &Endpoint, model: impl Into<String>) -> Self {
        let local = base.url().host_str().is_some_and(service::is_loopback);
        let providers = ["openai-compatible"].into_iter().chain(local.then_some("local"));
        let timeout = Duration::from_secs(120);
        Self {
            completions: base.join("chat/completions"),
            model: model.into(),
            providers: providers.map(str::to_owned).collect(),
            max_tokens: 1024,
            timeout,
            client: Client::new(timeout, 8 << 20),
        }
    }

    /// Lets a request name this as its `llm.provider`. It may always name `openai-compatible`, and
    /// `local` if the API is on this machine.
    pub fn provider(mut self, name: impl Into<String>) -> Self {
        self.providers.push(name.into());
        self
    }

    /// Sets the most that a request may ask for, which is also what it gets if it does not ask.
    pub fn max_tokens(self, max_tokens: u32) -> Self {
        Self { max_tokens, ..self }
    }

    /// Sets how long the model may take.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, client: self.client.timeout(timeout), ..self }
    }

    /// Also trusts the certificate authorities in this PEM file.
    ///
    /// # Errors
    /// It holds no certificate.
    pub fn ca_file(self, path: Option<&Path>) -> Result<Self, Error> {
        Ok(Self { client: self.client.ca_file(path)?, ..self })
    }

    pub(crate) fn prepare(&self) -> Result<(), Error> {
        Ok(self.client.prepare(self.completions.url())?)
    }

    /// The API's request without its messages. Whatever in `llm` would not be honoured is an error,
    /// because the receipt would commit to it.
    pub(crate) fn settings(&self, llm: Option<Value<'_>>) -> Result<ObjectWriter, canon::Error> {
        let mut body = ObjectWriter::new(Dialect::Jcs).string("model", &self.model);
        let mut max_tokens = i64::from(self.max_tokens);
        for (key, value) in llm.into_iter().flat_map(Value::members) {
            match key.string()? {
                "model_id" => value.require_str(&self.model)?,
                "provider" if self.providers.iter().any(|name| value.as_str() == Some(name)) => {}
                "provider" => {
                    let names: Vec<_> =
                        self.providers.iter().map(|name| Quoted(name).to_string()).collect();
                    return Err(value.invalid(format!("expected {}", names.join(" or "))));
                }
                "params" if value.kind() == Kind::Null => {}
                "params" => {
                    for (name, value) in value.require(Kind::Object)?.members() {
                        self.check_parameter(name, value)?;
                        match name.string()? {
                            "max_tokens" => max_tokens = value.integer()?,
                            name => body = body.value(name, value)?,
                        }
                    }
                }
                _ => return Err(key.invalid("llm may have provider, model_id and params")),
            }
        }
        Ok(body.integer("max_tokens", max_tokens))
    }

    /// These are the parameters that every such API knows. One that an API does not know is
    /// silently ignored there.
    fn check_parameter(&self, name: Value<'_>, value: Value<'_>) -> Result<(), canon::Error> {
        let (least, most, whole) = match name.string()? {
            "temperature" => (0.0, 2.0, false),
            "top_p" => (0.0, 1.0, false),
            "presence_penalty" | "frequency_penalty" => (-2.0, 2.0, false),
            "max_tokens" => (1.0, f64::from(self.max_tokens), true),
            // llama.cpp keeps 32 bits, and takes the highest value for "at random".
            "seed" => (0.0, f64::from(u32::MAX - 1), true),
            "stop" => {
                let texts =
                    value.items().count() <= 4 && value.items().all(|item| item.as_str().is_some());
                let fits = value.as_str().is_some() || (value.kind() == Kind::Array && texts);
                return if fits { Ok(()) } else { Err(value.invalid("expected up to 4 strings")) };
            }
            _ => return Err(name.invalid(
                "the node honours only temperature, top_p, presence_penalty, frequency_penalty, \
                 max_tokens, seed and stop",
            )),
        };
        if (least..=most).contains(&value.float()?) && (!whole || value.as_i64().is_some()) {
            return Ok(());
        }
        Err(value.invalid(format!(
            "expected a {}number from {least} to {most}",
            if whole { "whole " } else { "" }
        )))
    }

    pub(crate) async fn complete(&self, body: String) -> Result<String, Failure> {
        let reply = self.client.post(&self.completions, body).await;
        let reply = reply.map_err(|error| Failure::Failed(error.to_string()))?;
        match reply.status {
            200..300 => {}
            status @ (400 | 413 | 422) => return Err(Failure::Refused(status)),
            status => {
                return Err(Failure::Failed(format!("{} answered {status}", self.completions)));
            }
        }
        let json = Json::parse(reply.body).ok();
        let choice = json.as_ref().and_then(|json| json.value().get("choices")?.items().next());
        let text = choice.and_then(|choice| choice.get("message")?.get("content")?.as_str());
        text.map(str::to_owned).ok_or_else(|| Failure::Failed("the reply holds no text".into()))
    }
}
