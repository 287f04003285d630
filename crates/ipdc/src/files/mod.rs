//! Reading and writing the files that users name.

pub(crate) mod capture;
pub(crate) mod names;
pub(crate) mod pipe;
pub(crate) mod send_state;
pub(crate) mod state;
pub(crate) mod transport_stream;

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use ipdc_net::message_files::{self, Input, Loader};
use ipdc_server::Settings;
use ipdc_wire::{FormatError, Limits, ParseContext, units};

/// Adds a file's name to an error.
pub(crate) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<anyhow::Error>> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(Into::into).with_context(|| path.display().to_string())
    }
}

/// Reads a file that may hold one object at most.
pub(crate) fn read(path: &Path, limits: &Limits) -> Result<Vec<u8>> {
    Ok(message_files::read(path, limits)?)
}

/// Loads messages, and logs what the loader has to say of them.
pub(crate) fn load_messages(loader: &mut Loader, path: &Path) -> Result<Vec<(PathBuf, Input)>> {
    let inputs = loader.load(path);
    for warning in loader.take_warnings() {
        tracing::warn!("{warning}");
    }
    Ok(inputs?)
}

/// Refuses to write over a file that has content, unless `is_same_kind` says so of its start.
pub(crate) fn check_overwrite(
    path: &Path,
    kind: &str,
    is_same_kind: fn(&[u8]) -> bool,
) -> Result<()> {
    let mut start = Vec::new();
    if path.is_file() {
        File::open(path).and_then(|file| file.take(4096).read_to_end(&mut start)).in_file(path)?;
    }
    if !start.is_empty() && !is_same_kind(&start) {
        bail!("{}: exists and is no {kind}, so it is not written over", path.display());
    }
    Ok(())
}

/// Runs a parser, and reports what it read past as warnings about the file.
pub(crate) fn parse<T>(
    path: &Path,
    limits: &Limits,
    parser: impl FnOnce(&mut ParseContext) -> Result<T, FormatError>,
) -> Result<T> {
    let mut context = ParseContext::new(*limits);
    let parsed = parser(&mut context).in_file(path)?;
    context
        .departures()
        .iter()
        .for_each(|departure| tracing::warn!("{}: {departure}", path.display()));
    Ok(parsed)
}

pub(crate) fn read_toml<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T> {
    let (bytes, limits) = (read(path, &Limits::default())?, Limits::default());
    parse(path, &limits, |context| units::parse_toml(&bytes, context, |text| toml::from_str(text)))
}

/// Reads the configuration that `send` and `serve` share.
pub(crate) fn read_settings(path: &Path) -> Result<Settings> {
    let (bytes, limits) = (read(path, &Limits::default())?, Limits::default());
    parse(path, &limits, |context| Settings::parse(&bytes, path.parent().unwrap_or(path), context))
}

/// Writes a file so that it is never seen half written, and so that a link in its place is
/// replaced, not followed. With `durable` it also survives a power cut.
pub(crate) fn replace(path: &Path, bytes: &[u8], durable: bool) -> Result<()> {
    let write = || {
        let folder =
            path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let permissions = std::os::unix::fs::PermissionsExt::from_mode(0o666);
        let mut file = tempfile::Builder::new()
            .prefix(".ipdc")
            .permissions(permissions)
            .tempfile_in(folder)?;
        file.write_all(bytes)?;
        if durable {
            file.as_file().sync_all()?;
        }
        file.persist(path)?;
        if durable {
            File::open(folder)?.sync_all()?;
        }
        std::io::Result::Ok(())
    };
    write().in_file(path)
}

/// Moves a file that cannot be read out of the way, under a name that is free, and says so.
pub(crate) fn set_aside(path: &Path, cause: &dyn std::fmt::Display) -> Result<()> {
    let mut names = (1..).map(|n| {
        path.with_added_extension(if n == 1 {
            "damaged".to_owned()
        } else {
            format!("damaged-{n}")
        })
    });
    let aside = names.find(|name| !name.exists()).expect("there are more names than files");
    fs::rename(path, &aside).in_file(path)?;
    tracing::warn!(
        "{}: {cause}; it is kept as {}, and a new one is begun",
        path.display(),
        aside.display()
    );
    Ok(())
}

pub(crate) fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}
