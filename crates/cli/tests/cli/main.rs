//! Runs the command as a user would, in a folder of its own.
#![cfg(test)]

mod auditing;
mod explaining;
mod inspecting;
mod keyring;
mod keys;
mod limits;
mod saved;
mod signing;
mod streams;
mod verifying;

use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

const RECORD: &str = r#"{"id":"r1","text":"hello\n","vector":[0.1,-2.0]}"#;
const EXCHANGE: &str = r#"{"request":{"request_id":"q","action_type":"generic","policy_id":"P","inputs":{}},"output":{"text":"a","clean_text":"a"}}"#;
const SCORE: &str = r#"{"schema":"posw.score.v0","round_id":"r","nodes_tested":1,"confidence":1,"valid_until":4000000000,"signals":{"completion_rate":1,"receipt_valid_rate":1,"latency_p50_ms":1,"latency_p90_ms":1,"latency_p99_ms":1}}"#;
const TOOL: &str = r#"{"name":"add","inputSchema":{"type":"object"}}"#;
const ENVELOPE: &str = r#"{"type":"output","payload":{"input":"q","output":"a"},"context":{"model_provider":"p","model_name":"n","model_version":"1"}}"#;
const RUN: &str = r#"{"id":"i","agentName":"a","modelUsed":"m","input":1,"output":2,"safetyResult":{},"durationMs":3,"createdAt":"2026-01-01T00:00:00Z"}"#;

/// Each format, what its signer takes, and how to sign that.
const FORMATS: [(&str, &str, &str); 6] = [
    ("vectorpin", RECORD, "vectorpin pin - --key ed.key --kid k --model m"),
    ("vin", EXCHANGE, "vin sign - --key ed.key"),
    ("posw", SCORE, "posw sign - --key ed.key"),
    ("schemapin", TOOL, "schemapin sign - --key p.key"),
    (
        "invoance",
        ENVELOPE,
        "invoance sign - --key ed.key --tenant 5b0c7a52-9d1e-4f63-8a77-0c2f6e4b9d10",
    ),
    ("vaos", RUN, "vaos sign - --secret-file h.key"),
];
const KEYS: &str = "--key ed.pub --key p.pub --secret-file h.key";

struct Folder(TempDir);

impl Folder {
    /// A folder with a key of each algorithm: `ed`, `p` and `h`.
    fn with_keys() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for (alg, name) in [("ed25519", "ed"), ("p256", "p"), ("hmac", "h")] {
            folder.run(&format!("keygen --alg {alg} --out {name}")).exits(0);
        }
        folder
    }

    /// Adds a signed `FORMAT.json` of each format under `docs/`.
    fn with_documents() -> Self {
        let folder = Self::with_keys();
        std::fs::create_dir(folder.0.path().join("docs")).unwrap();
        for (format, input, sign) in FORMATS {
            folder.write(&format!("docs/{format}.json"), folder.pipe(sign, input).exits(0).stdout);
        }
        folder
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_attestkit"));
        command.current_dir(&self.0).args(words.split(' ')).stdin(Stdio::null());
        command
    }

    fn run(&self, words: &str) -> Run {
        self.pipe(words, "")
    }

    fn pipe(&self, words: &str, input: impl AsRef<[u8]>) -> Run {
        self.write(".stdin", input);
        let stdin = std::fs::File::open(self.0.path().join(".stdin")).unwrap();
        let output = self.command(words).stdin(stdin).output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
        Run { words: words.to_owned(), code: output.status.code(), stdout, stderr }
    }

    /// `ok` or the reason for each document, joined by spaces.
    fn verdicts(&self, arguments: &str) -> String {
        let run = self.run(&format!("verify --json {arguments}"));
        let verdicts: Vec<_> = run
            .json()
            .iter()
            .map(|line| line["reason"].as_str().unwrap_or("ok").to_owned())
            .collect();
        run.exits(i32::from(verdicts.iter().any(|verdict| verdict != "ok")));
        verdicts.join(" ")
    }
}

#[derive(Debug)]
struct Run {
    words: String,
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Run {
    #[track_caller]
    fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}: {}{}", self.words, self.stdout, self.stderr);
        self
    }

    #[track_caller]
    fn remarks(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "{self:?}");
        self
    }

    fn json(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}
