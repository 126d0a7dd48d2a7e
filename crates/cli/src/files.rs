//! Writing files that appear whole or not at all.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

/// A file that takes its name only when it is finished.
pub(crate) struct Draft {
    file: NamedTempFile,
    path: PathBuf,
}

impl Draft {
    #[cfg_attr(not(unix), allow(unused_variables))]
    pub(crate) fn new(path: &Path, mode: u32) -> Result<Self> {
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(mode));
        let file = builder.tempfile_in(path.parent().unwrap_or(Path::new("")));
        Ok(Self { file: file.with_context(|| cannot_write(path))?, path: path.to_owned() })
    }

    pub(crate) fn file(&self) -> &std::fs::File {
        self.file.as_file()
    }

    pub(crate) fn finish(self, replace: bool) -> Result<()> {
        let Self { file, path } = self;
        let named = file.as_file().sync_all().and_then(|()| {
            let named = if replace { file.persist(&path) } else { file.persist_noclobber(&path) };
            named.map_err(|error| error.error)
        });
        // The name must reach the disk too. Not every system can open a folder.
        let folder = std::path::absolute(&path).map(|path| path.with_file_name(""));
        let _ = folder.and_then(std::fs::File::open).and_then(|folder| folder.sync_all());
        named.map(drop).with_context(|| cannot_write(&path))
    }

    fn holding(path: &Path, contents: &[u8], mode: u32) -> Result<Self> {
        let draft = Self::new(path, mode)?;
        draft.file().write_all(contents).with_context(|| cannot_write(path)).map(|()| draft)
    }
}

/// Writes a key, never in place of another file.
pub(crate) fn create(path: &Path, contents: &[u8], mode: u32) -> Result<()> {
    let name = path.display();
    ensure!(path.symlink_metadata().is_err(), "{name} exists, and a key is never overwritten");
    Draft::holding(path, contents, mode)?.finish(false)
}

/// Writes a public file. A symbolic link in its place is replaced, and not followed.
pub(crate) fn replace(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    Draft::holding(path, contents.as_ref(), 0o644)?.finish(true)
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
