//! The certificate authorities that connections trust.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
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
        let pinned = Vec::from_iter(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten());
        roots.add_parsable_certificates(pinned.clone());
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let builder = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .map_err(|error| BadSetting::new("tls", error))?;
        if pinned.is_empty() {
            return Ok(builder.with_root_certificates(roots).with_no_client_auth());
        }
        let usual = WebPkiServerVerifier::builder_with_provider(roots.into(), provider).build();
        let usual = usual.map_err(|error| BadSetting::new("tls", error))?;
        let verifier = Arc::new(PinningVerifier { usual, pinned });
        let builder = builder
            .dangerous()
            .with_custom_certificate_verifier(verifier);
        Ok(builder.with_no_client_auth())
    }
}

/// How rustls says that a server shows an authority's certificate as its own.
pub const SELF_SIGNED: &str = "CaUsedAsEndEntity";

/// Also accepts a self-signed certificate, as Postgres's manual makes one, if it is the very
/// certificate that the settings name. That identifies the server, whatever name it has.
#[derive(Debug)]
struct PinningVerifier {
    usual: Arc<WebPkiServerVerifier>,
    pinned: Vec<CertificateDer<'static>>,
}

impl ServerCertVerifier for PinningVerifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.usual.verify_server_cert(own, chain, name, ocsp, now) {
            // The dates are checked before this, so an expired certificate has another error.
            Err(error) if error.to_string().contains(SELF_SIGNED) && self.pinned.contains(own) => {
                Ok(ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls12_signature(message, own, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls13_signature(message, own, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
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
