//! Where a rewritten file goes. A file is written beside its target and renamed over it at the end,
//! so that stopping at any moment leaves the old one whole.

use std::fs::{self, File, Metadata};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::error::refuse;
use crate::{Error, Output};

pub(super) struct Sink {
    writer: BufWriter<Box<dyn Write + Send>>,
    draft: Option<Draft>,
}

impl Sink {
    pub(super) fn create(input: &Path, output: Output) -> Result<Self, Error> {
        let buffered = |writer| BufWriter::with_capacity(1 << 18, writer);
        let target = match output {
            Output::Stream(writer) => return Ok(Self { writer: buffered(writer), draft: None }),
            Output::InPlace if input == Path::new("-") => {
                refuse!("standard input cannot be rewritten")
            }
            Output::InPlace => input.to_owned(),
            Output::File(path)
                if path.exists() && path.canonicalize().ok() != input.canonicalize().ok() =>
            {
                refuse!("{} exists, and may hold pins; remove it or choose another", path.display())
            }
            Output::File(path) => path,
        };
        let draft = Draft::create(&target).map_err(Error::writing(&target))?;
        let writer = Box::new(draft.file.try_clone().map_err(Error::writing(&target))?);
        Ok(Self { writer: buffered(writer), draft: Some(draft) })
    }

    pub(super) fn commit(&mut self) -> Result<(), Error> {
        self.flush()
            .and_then(|()| self.draft.as_mut().map_or(Ok(()), Draft::commit))
            .map_err(self.error())
    }

    pub(super) fn error(&self) -> impl FnOnce(io::Error) -> Error {
        Error::writing(self.draft.as_ref().map_or(Path::new("the output"), |draft| &draft.target))
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

struct Draft {
    file: File,
    path: PathBuf,
    target: PathBuf,
    /// The target as it was at the start.
    before: Option<Metadata>,
    committed: bool,
}

impl Draft {
    /// The name is fixed, so a run clears what a killed one left. A lock tells that from a live one.
    fn create(target: &Path) -> io::Result<Self> {
        let target = target.canonicalize().unwrap_or(target.to_owned());
        let path = target.with_file_name(format!(
            ".{}.pinning",
            target.file_name().unwrap_or_default().display()
        ));
        let busy = |_| io::Error::other("another run is writing it");
        if let Ok(left) = File::open(&path) {
            left.try_lock().map_err(busy)?;
            fs::remove_file(&path)?;
        }
        let file = File::create_new(&path)?;
        file.try_lock().map_err(busy)?;
        let draft =
            Self { file, path, before: fs::metadata(&target).ok(), target, committed: false };
        if let Some(before) = &draft.before {
            draft.file.set_permissions(before.permissions())?;
        }
        Ok(draft)
    }

    fn commit(&mut self) -> io::Result<()> {
        self.file.sync_all()?;
        let version = |metadata: &Metadata| (metadata.len(), metadata.modified().ok());
        if fs::metadata(&self.target).ok().as_ref().map(version)
            != self.before.as_ref().map(version)
        {
            return Err(io::Error::other("something else changed it meanwhile; run again"));
        }
        fs::rename(&self.path, &self.target).map(|()| self.committed = true)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.committed {
            let _ = fs::remove_file(&self.path);
        }
    }
}
