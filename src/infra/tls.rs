//! The certificate authorities that connections trust.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use serde::Deserialize;

use super::setting::BadSetting;

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsSettings {
    ca_file: Option<PathBuf>,
}

impl TlsSettings {
    /// The private authorities, as PEM.
    pub fn private_pem(&self) -> Result<Option<String>, BadSetting> {
        self.ca_file
            .as_deref()
            .map(|path| read_pem("tls.ca_file", path))
            .transpose()
    }

    /// Trusts the system's authorities, the private ones, and those in the file that another
    /// setting names.
    pub fn client_config(
        &self,
        further: Option<(&str, &Path)>,
    ) -> Result<ClientConfig, BadSetting> {
        static SYSTEM: LazyLock<RootCertStore> = LazyLock::new(|| {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            roots
        });
        let mut roots = SYSTEM.clone();
        let further = further.map(|(key, path)| read_pem(key, path)).transpose()?;
        let pem = [self.private_pem()?, further]
            .map(Option::unwrap_or_default)
            .join("\n");
        roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten());
        let builder = ClientConfig::builder_with_provider(
            rustls::crypto::aws_lc_rs::default_provider().into(),
        );
        let builder = builder
            .with_safe_default_protocol_versions()
            .map_err(|error| BadSetting::new("tls", error))?;
        Ok(builder.with_root_certificates(roots).with_no_client_auth())
    }
}

fn read_pem(key: &str, path: &Path) -> Result<String, BadSetting> {
    let bad = |problem: String| BadSetting::new(key, format!("{}: {problem}", path.display()));
    let pem = std::fs::read_to_string(path).map_err(|error| bad(error.to_string()))?;
    match CertificateDer::from_pem_slice(pem.as_bytes()) {
        Ok(_) => Ok(pem),
        Err(_) => Err(bad("it holds no certificate; give a PEM file".into())),
    }
}
