//! Whom a TLS connection trusts.

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use crate::text;

const LARGEST_CA_FILE: u64 = 1024 * 1024;

/// With no file, the system's certificates are trusted. The error gives the cause and the remedy.
#[expect(deprecated, reason = "ring is the provider that builds without cmake")]
pub fn client_config(ca_file: Option<&Path>) -> Result<Arc<ClientConfig>, String> {
    let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .with_safe_default_protocol_versions()
        .map_err(|error| format!("cannot set up TLS: {error}"))?;
    Ok(Arc::new(builder.with_root_certificates(trusted(ca_file)?).with_no_client_auth()))
}

fn trusted(ca_file: Option<&Path>) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    let complaint = match ca_file {
        Some(file) => {
            let name = format!("ca_file {}", file.display());
            let pem = text::read_file(file, LARGEST_CA_FILE)
                .map_err(|error| format!("{name}: {error}; check the path and who may read it"))?;
            roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten());
            format!("{name} holds no certificate; give the PEM file of the authority that signed the server's")
        }
        None => {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            "this system trusts no certificates; install ca-certificates, or set ca_file".to_owned()
        }
    };
    if roots.is_empty() { Err(complaint) } else { Ok(roots) }
}
