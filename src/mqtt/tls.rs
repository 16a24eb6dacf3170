//! Certificates for `mqtts://`.

use std::path::{Path, PathBuf};

use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

/// PEM files. They are read at every connection, so a renewed certificate needs no restart.
#[derive(Clone, Debug, Default)]
pub struct TlsFiles {
    /// `None`: the system's authorities.
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
}

#[derive(Debug, thiserror::Error)]
#[error("{key}: {problem}")]
pub struct BadTlsFile {
    /// The setting to mend.
    pub key: &'static str,
    pub problem: String,
}

fn bad(key: &'static str, problem: impl ToString) -> BadTlsFile {
    BadTlsFile { key, problem: problem.to_string() }
}

impl TlsFiles {
    pub fn load(&self) -> Result<ClientConfig, BadTlsFile> {
        #[expect(deprecated, reason = "ring has no post-quantum key exchange, but is small and easy to cross-build")]
        let provider = rustls::crypto::ring::default_provider();
        let builder = ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .map_err(|error| bad("url", error))?
            .with_root_certificates(self.authorities()?);
        match (&self.cert_file, &self.key_file) {
            (None, None) => Ok(builder.with_no_client_auth()),
            (Some(_), None) => Err(bad("cert_file", "a client certificate needs key_file too")),
            (None, Some(_)) => Err(bad("key_file", "a client key needs cert_file too")),
            (Some(cert_file), Some(key_file)) => {
                // The parser's own error may quote a line of the key.
                let key = PrivateKeyDer::from_pem_slice(&read("key_file", key_file)?).map_err(|_| {
                    bad("key_file", format!("{} holds no private key as unencrypted PEM", key_file.display()))
                })?;
                builder
                    .with_client_auth_cert(certificates("cert_file", cert_file)?, key)
                    .map_err(|error| bad("key_file", format!("the key cannot be used with cert_file ({error})")))
            }
        }
    }

    fn authorities(&self) -> Result<RootCertStore, BadTlsFile> {
        let (found, if_none) = match &self.ca_file {
            Some(path) => (certificates("ca_file", path)?, "the file holds no usable certificate"),
            None => (rustls_native_certs::load_native_certs().certs, "this system trusts no authority, so name one"),
        };
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(found);
        if roots.is_empty() { Err(bad("ca_file", if_none)) } else { Ok(roots) }
    }
}

fn read(key: &'static str, path: &Path) -> Result<Vec<u8>, BadTlsFile> {
    std::fs::read(path).map_err(|error| bad(key, format!("cannot read {}: {error}", path.display())))
}

fn certificates(key: &'static str, path: &Path) -> Result<Vec<CertificateDer<'static>>, BadTlsFile> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(key, path)?).collect();
    let found = found.ok().filter(|found| !found.is_empty());
    found.ok_or_else(|| bad(key, format!("{} holds no certificate in PEM form", path.display())))
}
