//! The listeners' certificate, which can be renewed while they run.

use std::sync::{Arc, Mutex};

use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;

use crate::model::error::Error;
use crate::model::lock;
use crate::model::settings::Tls;

/// The handle by which a server is made to read its certificate and key again.
#[derive(Debug, Clone)]
pub struct Certificates(Option<(Arc<Current>, Arc<rustls::ServerConfig>)>);

// A reload swaps one pointer, so no panic leaves it half done. The servers that hold it were
// released as unwind safe.
impl std::panic::UnwindSafe for Certificates {}
impl std::panic::RefUnwindSafe for Certificates {}

#[derive(Debug)]
struct Current {
    files: Tls,
    key: Mutex<Arc<CertifiedKey>>,
}

impl Certificates {
    /// Without `files`, the listeners speak plain HTTP.
    pub(crate) fn load(files: Option<&Tls>) -> Result<Self, Error> {
        let Some(files) = files else { return Ok(Self(None)) };
        let current = Arc::new(Current { key: read(files)?.into(), files: files.clone() });
        let builder =
            rustls::ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into());
        let builder =
            builder.with_safe_default_protocol_versions().map_err(Error::system("TLS"))?;
        let config = builder.with_no_client_auth().with_cert_resolver(current.clone());
        Ok(Self(Some((current, config.into()))))
    }

    /// Reads the files again, for the connections that are made from now on. Returns false if the
    /// server has no TLS.
    ///
    /// # Errors
    /// If a file cannot be read, or the two do not belong together. The old ones then stay in use.
    pub fn reload(&self) -> Result<bool, Error> {
        let Some((current, _)) = &self.0 else { return Ok(false) };
        *lock(&current.key) = read(&current.files)?;
        Ok(true)
    }

    pub(super) fn acceptor(&self) -> Option<TlsAcceptor> {
        self.0.as_ref().map(|(_, config)| config.clone().into())
    }
}

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(lock(&self.key).clone())
    }
}

fn read(Tls { certificate, key }: &Tls) -> Result<Arc<CertifiedKey>, Error> {
    let chain = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect)
        .map_err(Error::system(certificate.display()))?;
    let private = PrivateKeyDer::from_pem_file(key).map_err(Error::system(key.display()))?;
    let pair = CertifiedKey::from_der(chain, private, &aws_lc_rs::default_provider());
    Ok(pair.map_err(Error::system(certificate.display()))?.into())
}
