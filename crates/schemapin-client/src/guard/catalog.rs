//! What the server last said its tools are, against which calls are checked.

use std::collections::HashMap;

use canon::{Kind, Value};

use crate::{Error, Tool};

#[derive(Default)]
pub(super) struct Catalog {
    /// A server may give one name several definitions. A call needs them all to pass.
    tools: HashMap<String, Vec<Tool>>,
    bytes: usize,
    progress: Progress,
    /// Counts `list_changed`, so that a listing begun before one is not taken for current.
    pub(super) generation: u64,
}

#[derive(Default, PartialEq)]
enum Progress {
    #[default]
    Unknown,
    /// Every page before this cursor has been seen.
    Before(String),
    Complete,
}

/// What was asked of the server, and when.
pub(super) struct PageRequest {
    pub(super) cursor: Option<String>,
    pub(super) generation: u64,
}

/// The `result` of a `tools/list`.
pub(super) struct Page {
    pub(super) tools: Vec<Tool>,
    /// Why each of the other entries is no tool.
    pub(super) faults: Vec<Error>,
    pub(super) next: Option<String>,
    pub(super) bytes: usize,
}

impl Page {
    pub(super) fn read(result: Value<'_>) -> Result<Self, Error> {
        let malformed = |cause| Error::Server(format!("the list of tools is malformed: {cause}"));
        Self::parse(result).map_err(malformed)
    }

    fn parse(result: Value<'_>) -> Result<Self, canon::Error> {
        let list = result.field("tools")?.require(Kind::Array)?;
        let (mut tools, mut faults) = (Vec::new(), Vec::new());
        for entry in list.items() {
            match Tool::from_value(entry) {
                Ok(tool) => tools.push(tool),
                Err(fault) => faults.push(fault),
            }
            // Each fault costs a pass over the line, to say where it is.
            if faults.len() > 100 || tools.len() > MAX_TOOLS {
                return Err(list.invalid("too many tools, or too many that are malformed"));
            }
        }
        let next = result.optional("nextCursor").map(Value::string).transpose()?;
        Ok(Self { tools, faults, next: next.map(str::to_owned), bytes: result.text().len() })
    }
}

impl Catalog {
    pub(super) fn invalidate(&mut self) {
        *self = Self { generation: self.generation + 1, ..Self::default() };
    }

    /// A page that is out of order adds definitions to check, and never completes the listing.
    pub(super) fn add(&mut self, request: Option<&PageRequest>, page: &Page) {
        let in_order = match request.filter(|request| request.generation == self.generation) {
            Some(PageRequest { cursor: None, generation }) => {
                *self = Self { generation: *generation, ..Self::default() };
                true
            }
            Some(PageRequest { cursor: Some(cursor), .. }) => {
                self.progress == Progress::Before(cursor.clone())
            }
            None => false,
        };
        self.bytes += page.bytes;
        if self.bytes > canon::MAX_BYTES {
            return self.invalidate();
        }
        for tool in &page.tools {
            self.tools.entry(tool.name().to_owned()).or_default().push(tool.clone());
        }
        if in_order {
            self.progress = page.next.clone().map_or(Progress::Complete, Progress::Before);
        }
    }

    /// The definitions of `name`, if the listing is complete and has it.
    pub(super) fn definitions(&self, name: &str) -> Option<Vec<Tool>> {
        self.tools.get(name).filter(|_| self.progress == Progress::Complete).cloned()
    }
}

pub(super) const MAX_TOOLS: usize = 100_000;
