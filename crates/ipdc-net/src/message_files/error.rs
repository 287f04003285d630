use std::path::{Path, PathBuf};
use std::{fmt, io};

use ipdc_wire::FormatError;

/// Why a file could not be loaded. It names the file.
#[derive(Debug)]
pub struct LoadError {
    path: PathBuf,
    cause: Cause,
}

/// The kinds of [`LoadError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum LoadErrorKind {
    /// The file, or one that it names, cannot be read.
    Io,
    /// It is malformed, or past a limit.
    Format,
    /// It is unlikely to be meant as a message.
    Slip,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Cause {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error("{0}")]
    Slip(String),
    /// Of a file that this one names.
    #[error(transparent)]
    Part(Box<LoadError>),
}

pub(super) fn slip(cause: impl Into<String>) -> Cause {
    Cause::Slip(cause.into())
}

impl From<LoadError> for Cause {
    fn from(error: LoadError) -> Self {
        Self::Part(error.into())
    }
}

impl LoadError {
    pub(super) fn of<C: Into<Cause>>(path: &Path) -> impl FnOnce(C) -> Self {
        move |cause| Self { path: path.to_owned(), cause: cause.into() }
    }

    /// The file or folder.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its kind, to match on.
    pub fn kind(&self) -> LoadErrorKind {
        match &self.cause {
            Cause::Io(_) => LoadErrorKind::Io,
            Cause::Format(_) => LoadErrorKind::Format,
            Cause::Slip(_) => LoadErrorKind::Slip,
            Cause::Part(error) => error.kind(),
        }
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.path.display(), self.cause)
    }
}

impl std::error::Error for LoadError {}
