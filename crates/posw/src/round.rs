use std::collections::HashSet;
use std::fmt;

use canon::{Dialect, Digest, Json, Kind, ObjectWriter, Quoted, Timestamp, Value, quote};
use vin_receipt::Request;

use crate::Error;

/// A `PoSwRoundV0`: tasks that every node is given. `Display` writes its JSON.
#[derive(Clone, Debug)]
pub struct Round {
    id: String,
    issued_at: Timestamp,
    expires_at: Timestamp,
    tasks: Vec<Task>,
}

impl Round {
    /// A round. Its times are kept in whole seconds.
    ///
    /// # Errors
    /// It expires before it is issued, two tasks share an id, or a task makes no valid request.
    pub fn new(
        id: impl Into<String>,
        issued_at: Timestamp,
        expires_at: Timestamp,
        tasks: Vec<Task>,
    ) -> Result<Self, Error> {
        let (issued_at, expires_at) = (issued_at.whole_seconds(), expires_at.whole_seconds());
        if expires_at < issued_at {
            return Err(Error::InvalidRound("the round expires before it is issued".into()));
        }
        let round = Self { id: id.into(), issued_at, expires_at, tasks };
        let mut ids = HashSet::new();
        for task in &round.tasks {
            if !ids.insert(&task.id) {
                return Err(Error::InvalidRound(format!("two tasks are {}", Quoted(&task.id))));
            }
            round.request(task, "")?;
        }
        Ok(round)
    }

    /// Reads a round.
    ///
    /// # Errors
    /// A member is missing or has the wrong type, or as [`Round::new`].
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_value(Json::parse(json)?.value())
    }

    /// Reads a round that is already parsed.
    ///
    /// # Errors
    /// As [`Round::from_json`].
    pub fn from_value(round: Value<'_>) -> Result<Self, Error> {
        round.field("schema")?.require_str(SCHEMA)?;
        let time = |name| round.field(name)?.integer().map(Timestamp::from_unix);
        let tasks = round.field("tasks")?.require(Kind::Array)?.items().map(Task::from_value);
        let tasks = tasks.collect::<Result<_, _>>()?;
        Self::new(
            round.field("round_id")?.string()?,
            time("issued_at")?,
            time("expires_at")?,
            tasks,
        )
    }

    /// The request that gives `task` to the node named `node`. Its id is the hex SHA-256 of the
    /// RFC 8785 array `[round id, task id, node]`, so a receipt for another round, task or node
    /// does not fit it.
    ///
    /// # Errors
    /// The task is not of this round, and makes no valid request.
    pub fn request(&self, task: &Task, node: &str) -> Result<Request, Error> {
        let id = Digest::of(format!("[{},{},{}]", quote(&self.id), quote(&task.id), quote(node)));
        let inputs = task.inputs.value();
        let builder = Request::builder(&id.to_string(), &task.action_type, &task.policy_id, inputs);
        Ok(builder.constraints(task.constraints.as_ref().map(Json::value)).build()?)
    }

    /// The round's id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// When the round starts.
    pub fn issued_at(&self) -> Timestamp {
        self.issued_at
    }

    /// The deadline for answers.
    pub fn expires_at(&self) -> Timestamp {
        self.expires_at
    }

    /// The tasks.
    pub fn tasks(&self) -> &[Task] {
        &self.tasks
    }
}

impl fmt::Display for Round {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tasks: Vec<_> = self.tasks.iter().map(Task::to_json).collect();
        ObjectWriter::new(Dialect::Jcs)
            .string("schema", SCHEMA)
            .string("round_id", &self.id)
            .integer("issued_at", self.issued_at.unix())
            .integer("expires_at", self.expires_at.unix())
            .raw("tasks", format_args!("[{}]", tasks.join(",")))
            .finish()
            .fmt(f)
    }
}

/// One task of a [`Round`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Task {
    /// Unique within the round.
    pub id: String,
    /// The action of the request.
    pub action_type: String,
    /// The policy of the request.
    pub policy_id: String,
    /// The inputs of the request.
    pub inputs: Json,
    /// The constraints of the request, an object.
    pub constraints: Option<Json>,
}

impl Task {
    /// A `challenge_response` task under `P1_CHALLENGE_RESP_V1`, with no constraints.
    pub fn challenge(id: impl Into<String>, inputs: Json) -> Self {
        Self {
            id: id.into(),
            action_type: "challenge_response".into(),
            policy_id: "P1_CHALLENGE_RESP_V1".into(),
            inputs,
            constraints: None,
        }
    }

    fn from_value(task: Value<'_>) -> Result<Self, canon::Error> {
        let string = |name| task.field(name)?.string().map(str::to_owned);
        Ok(Self {
            id: string("task_id")?,
            action_type: string("action_type")?,
            policy_id: string("policy_id")?,
            inputs: task.field("inputs")?.to_json(),
            constraints: task.optional("constraints").map(Value::to_json),
        })
    }

    fn to_json(&self) -> String {
        let mut object = ObjectWriter::new(Dialect::Jcs)
            .string("task_id", &self.id)
            .string("action_type", &self.action_type)
            .string("policy_id", &self.policy_id)
            .raw("inputs", &self.inputs);
        if let Some(constraints) = &self.constraints {
            object = object.raw("constraints", constraints);
        }
        object.finish().into_string()
    }
}

const SCHEMA: &str = "posw.round.v0";
