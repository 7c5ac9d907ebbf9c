//! The certificate authorities that connections trust.

use std::path::PathBuf;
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
        let Some(path) = &self.ca_file else {
            return Ok(None);
        };
        let bad = |problem: String| {
            BadSetting::new("tls.ca_file", format!("{}: {problem}", path.display()))
        };
        let pem = std::fs::read_to_string(path).map_err(|error| bad(error.to_string()))?;
        match CertificateDer::from_pem_slice(pem.as_bytes()) {
            Ok(_) => Ok(Some(pem)),
            Err(_) => Err(bad("it holds no certificate; give a PEM file".into())),
        }
    }

    /// Trusts the system's authorities and the private ones.
    pub fn client_config(&self) -> Result<ClientConfig, BadSetting> {
        static SYSTEM: LazyLock<RootCertStore> = LazyLock::new(|| {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            roots
        });
        let mut roots = SYSTEM.clone();
        let pem = self.private_pem()?.unwrap_or_default();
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
