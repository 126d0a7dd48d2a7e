use std::fmt;

use canon::{Canonical, Dialect, Digest, Json, Kind, ObjectWriter, Report, Value};

use crate::{Error, check_schema};

/// A well-formed `ActionRequestV0`. `Display` writes its JSON.
#[derive(Clone, Debug)]
pub struct Request {
    json: Json,
    inputs: Json,
    /// The values of [`NAMES`].
    pub(crate) names: [String; 3],
    pub(crate) inputs_commitment: Commitment,
    pub(crate) constraints_commitment: Commitment,
    /// Of `provider`, `model_id` and `params`, as the specification says.
    pub(crate) llm_commitment: Commitment,
}

impl Request {
    /// Starts a request. The policy decides what `inputs` may be.
    pub fn builder<'a>(
        request_id: &str,
        action_type: &str,
        policy_id: &str,
        inputs: Value<'a>,
    ) -> RequestBuilder<'a> {
        let head = ObjectWriter::new(Dialect::Jcs)
            .string("schema", SCHEMA)
            .string("request_id", request_id)
            .string("action_type", action_type)
            .string("policy_id", policy_id);
        RequestBuilder { head, inputs, constraints: None, llm: None, client: None }
    }

    /// Reads a request.
    ///
    /// # Errors
    /// A member is missing or has the wrong type, or RFC 8785 cannot write one that is committed to.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_value(Json::parse(json)?.value())
    }

    /// Reads a request that is already parsed.
    ///
    /// # Errors
    /// As [`Request::from_json`].
    pub fn from_value(request: Value<'_>) -> Result<Self, Error> {
        check_schema(request, SCHEMA)?;
        let (names, inputs) = (read_names(request)?, request.field("inputs")?);
        let object = |name| request.optional(name).map(|v| v.require(Kind::Object)).transpose();
        // An absent or null object is committed to as `{}`, as the reference does.
        let constraints = match object("constraints")? {
            Some(constraints) => constraints.canonical(Dialect::Jcs)?,
            None => ObjectWriter::new(Dialect::Jcs).finish(),
        };
        let (llm, mut subset) = (object("llm")?, ObjectWriter::new(Dialect::Jcs));
        for key in LLM_KEYS {
            if let Some(value) = llm.and_then(|llm| llm.get(key)) {
                subset = subset.value(key, value)?;
            }
        }
        Ok(Self {
            json: request.to_json(),
            inputs: inputs.to_json(),
            names,
            inputs_commitment: inputs.canonical(Dialect::Jcs)?.into(),
            constraints_commitment: constraints.into(),
            llm_commitment: subset.finish().into(),
        })
    }

    /// The id, unique for the node within its replay window.
    pub fn request_id(&self) -> &str {
        &self.names[0]
    }

    /// The action, such as `compose_post`.
    pub fn action_type(&self) -> &str {
        &self.names[1]
    }

    /// The policy, such as `P0_COMPOSE_POST_V1`.
    pub fn policy_id(&self) -> &str {
        &self.names[2]
    }

    /// The inputs.
    pub fn inputs(&self) -> Value<'_> {
        self.inputs.value()
    }

    /// The constraints, an object.
    pub fn constraints(&self) -> Option<Value<'_>> {
        self.json.value().optional("constraints")
    }

    /// The model and its parameters, an object.
    pub fn llm(&self) -> Option<Value<'_>> {
        self.json.value().optional("llm")
    }

    /// The client's own details. No receipt covers them.
    pub fn client(&self) -> Option<Value<'_>> {
        self.json.value().optional("client")
    }

    /// The commitment to all of `llm`, which the reference signs.
    pub(crate) fn whole_llm_commitment(&self) -> Option<Commitment> {
        self.llm()?.canonical(Dialect::Jcs).ok().map(Commitment::from)
    }

    pub(crate) fn list_unsigned(&self, whole_llm: bool, report: &mut Report) {
        let covered = ["schema", NAMES[0], NAMES[1], NAMES[2], "inputs", "constraints", "llm"];
        report.add_unsigned_members("request.", self.json.value(), &covered);
        if let Some(llm) = self.llm().filter(|_| !whole_llm) {
            report.add_unsigned_members("request.llm.", llm, &LLM_KEYS);
        }
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.json.fmt(f)
    }
}

/// Builds a [`Request`].
#[derive(Clone, Debug)]
#[must_use]
pub struct RequestBuilder<'a> {
    head: ObjectWriter,
    inputs: Value<'a>,
    constraints: Option<Value<'a>>,
    llm: Option<Value<'a>>,
    client: Option<Value<'a>>,
}

impl<'a> RequestBuilder<'a> {
    /// Sets `constraints`, such as `{"max_chars": 280}`.
    pub fn constraints(self, constraints: impl Into<Option<Value<'a>>>) -> Self {
        Self { constraints: constraints.into(), ..self }
    }

    /// Sets `llm`: `{provider, model_id, params}`.
    pub fn llm(self, llm: impl Into<Option<Value<'a>>>) -> Self {
        Self { llm: llm.into(), ..self }
    }

    /// Sets `client`: `{agent_id, callback}`.
    pub fn client(self, client: impl Into<Option<Value<'a>>>) -> Self {
        Self { client: client.into(), ..self }
    }

    /// Finishes the request.
    ///
    /// # Errors
    /// As [`Request::from_json`].
    pub fn build(self) -> Result<Request, Error> {
        let mut object = self.head.raw("inputs", self.inputs);
        for (key, value) in
            [("constraints", self.constraints), ("llm", self.llm), ("client", self.client)]
        {
            if let Some(value) = value {
                object = object.raw(key, value);
            }
        }
        Request::from_json(object.finish().as_str())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Commitment {
    pub(crate) digest: Digest,
    pub(crate) rounded: Option<canon::Error>,
}

impl From<Canonical> for Commitment {
    fn from(canonical: Canonical) -> Self {
        Self { digest: canonical.digest(), rounded: canonical.rounded().cloned() }
    }
}

pub(crate) fn read_names(object: Value<'_>) -> Result<[String; 3], canon::Error> {
    let name = |at: usize| object.field(NAMES[at])?.string().map(str::to_owned);
    Ok([name(0)?, name(1)?, name(2)?])
}

/// The members that a request and its receipt both carry.
pub(crate) const NAMES: [&str; 3] = ["request_id", "action_type", "policy_id"];
/// In RFC 8785 order.
pub(crate) const LLM_KEYS: [&str; 3] = ["model_id", "params", "provider"];
const SCHEMA: &str = "vin.action_request.v0";
