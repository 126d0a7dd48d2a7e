//! Reading a skill's folder.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use canon::{Hasher, Quoted};
use schemapin::{SignedSkill, SkillFiles};
use walkdir::WalkDir;

use crate::Error;

/// The files of a skill, and what else is in its folder.
#[derive(Clone, Debug)]
pub struct SkillFolder {
    root: PathBuf,
    files: SkillFiles,
    uncovered: Vec<String>,
}

impl SkillFolder {
    /// Hashes every regular file under `root`, hidden ones included.
    ///
    /// # Errors
    /// A file cannot be read or has a name that is not Unicode, or there is none.
    pub fn read(root: &Path) -> Result<Self, Error> {
        if !root.is_dir() {
            return Err(Error::reading(root, "it is not a folder"));
        }
        let (mut files, mut uncovered) = (SkillFiles::default(), Vec::new());
        for entry in WalkDir::new(root).min_depth(1).sort_by_file_name() {
            let entry = entry.map_err(|error| Error::reading(root, error))?;
            let (path, kind) = (entry.path(), entry.file_type());
            let parts = path.strip_prefix(root).unwrap_or(path).iter().map(|part| part.to_str());
            let parts = parts.collect::<Option<Vec<_>>>();
            let name =
                parts.ok_or_else(|| Error::reading(path, "its name is not Unicode"))?.join("/");
            let what = match () {
                () if kind.is_dir() || (kind.is_file() && name == SIGNATURE) => continue,
                () if kind.is_symlink() => "a symbolic link",
                () if !kind.is_file() => "not a regular file",
                () if entry.file_name() == SIGNATURE => "named like the signature",
                () => {
                    let added = files.add(&name, |hasher| feed(path, hasher));
                    added.map_err(|error| Error::reading(path, error))?;
                    continue;
                }
            };
            uncovered.push(format!("{} is {what}, so no signature covers it", Quoted(&name)));
        }
        if files.paths().next().is_none() {
            return Err(Error::reading(root, "it has no files"));
        }
        Ok(Self { root: root.to_owned(), files, uncovered })
    }

    /// What a signature covers.
    pub fn files(&self) -> &SkillFiles {
        &self.files
    }

    /// A warning for each entry that the format leaves out, such as a symbolic link.
    pub fn uncovered(&self) -> &[String] {
        &self.uncovered
    }

    /// Where the signature belongs.
    pub fn signature_path(&self) -> PathBuf {
        self.root.join(SIGNATURE)
    }

    /// Reads the signature.
    ///
    /// # Errors
    /// It is missing or malformed.
    pub fn signature(&self) -> Result<SignedSkill, Error> {
        Ok(SignedSkill::from_json(service::read_text(&self.signature_path())?)?)
    }

    /// The `name:` in the front matter of `SKILL.md`, or else the folder's name.
    pub fn name(&self) -> String {
        let text = service::read_text(&self.root.join("SKILL.md")).unwrap_or_default();
        let text = String::from_utf8_lossy(&text);
        let front = text.strip_prefix("---").and_then(|rest| Some(rest.split_once("\n---")?.0));
        let named =
            front.and_then(|front| front.lines().find_map(|line| line.strip_prefix("name:")));
        let folder =
            || Some(self.root.canonicalize().ok()?.file_name()?.to_string_lossy().into_owned());
        let named = named.map(|name| name.trim().trim_matches(['"', '\'']).to_owned());
        named.or_else(folder).unwrap_or_default()
    }
}

fn feed(path: &Path, hasher: &mut Hasher) -> io::Result<()> {
    let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
    while let chunk @ [_, ..] = file.fill_buf()? {
        let count = chunk.len();
        hasher.update(chunk);
        file.consume(count);
    }
    Ok(())
}

const SIGNATURE: &str = ".schemapin.sig";
