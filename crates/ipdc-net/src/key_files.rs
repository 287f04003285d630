//! Reads the files of keys and certificates. An error names the file, and never quotes it.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use ipdc_notify::signature::{Certificate, PublicKey, SecretKey, Signer};
use ipdc_wire::FormatError;

/// Far more than a key needs, also with the text that `openssl pkey -text` adds.
const MAX_FILE: u64 = 64 << 10;

/// The base64 that every Ed25519 private key of OpenSSL's begins with.
const START_OF_SECRET: &str = "MC4CAQAw";

/// Reads a private key. It logs a warning if every user of the machine may read its file.
///
/// # Errors
/// If the file cannot be read, or is no Ed25519 private key in PEM.
pub fn read_secret_key(path: &Path) -> Result<SecretKey, FormatError> {
    let key = read(path, SecretKey::from_pem)?;
    if path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o004 != 0) {
        tracing::warn!("{}: every user of this machine can read this private key", path.display());
    }
    Ok(key)
}

/// Reads a public key.
///
/// # Errors
/// If the file cannot be read, or is no Ed25519 public key in PEM.
pub fn read_public_key(path: &Path) -> Result<PublicKey, FormatError> {
    read(path, PublicKey::from_pem)
}

/// Reads a certificate.
///
/// # Errors
/// If the file cannot be read, or is no certificate.
pub fn read_certificate(path: &Path) -> Result<Certificate, FormatError> {
    read(path, Certificate::from_pem)
}

/// Reads a private key, and its certificate if it is a working key.
///
/// # Errors
/// If either cannot be read, or the certificate is of another key.
pub fn read_signer(key: &Path, certificate: Option<&Path>) -> Result<Signer, FormatError> {
    let signer = Signer::new(read_secret_key(key)?);
    match certificate {
        Some(path) => read(path, |file| signer.with_certificate(Certificate::from_pem(file)?)),
        None => {
            let beside = key.with_extension("cert");
            if read_certificate(&beside).is_ok_and(|each| each.grant().key.id() == signer.id()) {
                tracing::warn!(
                    "{} is not given, and without it only handsets that trust this very key take anything",
                    beside.display()
                );
            }
            Ok(signer)
        }
    }
}

fn read<T>(
    path: &Path,
    parse: impl FnOnce(&[u8]) -> Result<T, FormatError>,
) -> Result<T, FormatError> {
    let name = path.display().to_string();
    if name.contains("PRIVATE KEY") || name.contains(START_OF_SECRET) {
        return Err(FormatError::new(
            "key",
            "is given as its text, where the name of its file belongs",
        ));
    }
    let mut bytes = Vec::new();
    let outcome =
        match File::open(path).and_then(|file| file.take(MAX_FILE).read_to_end(&mut bytes)) {
            Ok(_) => parse(&bytes).map_err(|error| error.to_string()),
            Err(error) => Err(error.to_string()),
        };
    outcome.map_err(|cause| FormatError::new(name, cause))
}
