//! Reading and writing the files that users name.

pub(crate) mod capture;
pub(crate) mod message;
pub(crate) mod names;
pub(crate) mod send_state;
pub(crate) mod state;

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow};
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
    let read = || {
        let file = File::open(path)?;
        let mut bytes = Vec::new();
        // A pipe has no length to ask for.
        if file.metadata()?.len() > limits.object_size as u64
            || file.take(limits.object_size as u64 + 1).read_to_end(&mut bytes)?
                > limits.object_size
        {
            return Err(anyhow!(FormatError::over_limit(
                "file",
                "object_size",
                limits.object_size
            )));
        }
        Ok(bytes)
    };
    read().in_file(path)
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

/// The kinds of TOML file, which are easily given in each other's place.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Toml {
    Message,
    Configuration,
    Scenario,
}

impl Toml {
    /// By the keys that only one kind has. A file with none of them is `otherwise`.
    pub(crate) fn kind_of(path: &Path, otherwise: Self) -> Result<Self> {
        const KEYS: [(Toml, &[&str]); 3] = [
            (Toml::Message, &["text", "payload", "payload_uri", "id", "type", "action"]),
            (Toml::Scenario, &["audience", "traffic", "link"]),
            (Toml::Configuration, &["bitrate", "bootstrap", "server", "init", "push", "provider"]),
        ];
        let limits = Limits::default();
        let bytes = read(path, &limits)?;
        // What is wrong with it is for its own reader to say.
        let table =
            units::parse_toml(&bytes, &mut ParseContext::new(limits), str::parse::<toml::Table>)
                .unwrap_or_default();
        let found = KEYS.iter().find(|(_, keys)| keys.iter().any(|&key| table.contains_key(key)));
        Ok(found.map_or(otherwise, |&(kind, _)| kind))
    }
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
