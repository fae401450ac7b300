//! A throwaway certificate authority: a root, one intermediate, and leaves on demand.

use std::sync::Mutex;

use anyhow::Result;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose, date_time_ymd,
};
use rsa::pkcs8::EncodePrivateKey;
use serde::{Deserialize, Serialize};

/// The kind of key that a certificate holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum KeyKind {
    /// ECDSA over P-256.
    #[default]
    P256,
    /// ECDSA over P-384.
    P384,
    /// Ed25519.
    Ed25519,
    /// RSA with 2048 bits.
    Rsa,
}

/// What a server's certificate is like.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct CertificateOptions {
    /// The kind of its key.
    pub key: KeyKind,
    /// Whether it ran out years ago.
    pub expired: bool,
    /// The least size of the chain, reached by listing more names, as a CDN's certificate does.
    pub chain_bytes: usize,
}

/// A chain, leaf first, and the leaf's key.
#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Credentials {
    /// The leaf and the intermediate.
    pub chain_pem: String,
    /// The key in PKCS#8.
    pub key_pem: String,
}

/// Issues certificates under a root that lives as long as this value.
pub struct Authority {
    root_pem: String,
    intermediate: CertifiedIssuer<'static, KeyPair>,
}

/// A place in a chain.
#[derive(Clone, Copy)]
enum Role {
    Root,
    Intermediate,
    Leaf,
}

impl Authority {
    /// An authority whose own keys are of the given kind.
    pub fn new(kind: KeyKind) -> Result<Self> {
        let serial = getrandom::u32()?;
        let params = |name: &str| {
            let mut params = CertificateParams::default();
            let name = format!("TrustedARI stand-in {name} {serial:08x}");
            params.distinguished_name.push(DnType::CommonName, name);
            params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
            params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
            params
        };
        let root = CertifiedIssuer::self_signed(params("root"), key(kind, Role::Root)?)?;
        let key = key(kind, Role::Intermediate)?;
        let intermediate = CertifiedIssuer::signed_by(params("intermediate"), key, &root)?;
        Ok(Self { root_pem: root.pem(), intermediate })
    }

    /// The root certificate.
    pub fn pem(&self) -> &str {
        &self.root_pem
    }

    /// A server certificate for DNS names and IP addresses.
    pub fn issue(&self, hosts: &[String], options: CertificateOptions) -> Result<Credentials> {
        let filler = (0..options.chain_bytes / 32).map(|i| format!("{i:022}.invalid"));
        let names: Vec<String> = hosts.iter().cloned().chain(filler).collect();
        let mut params = CertificateParams::new(names)?;
        if options.expired {
            params.not_after = date_time_ymd(2020, 1, 1);
        }
        self.sign(params, ExtendedKeyUsagePurpose::ServerAuth, options.key)
    }

    /// A client certificate with a P-256 key.
    pub fn issue_client(&self) -> Result<Credentials> {
        self.sign(CertificateParams::default(), ExtendedKeyUsagePurpose::ClientAuth, KeyKind::P256)
    }

    fn sign(
        &self,
        mut params: CertificateParams,
        purpose: ExtendedKeyUsagePurpose,
        kind: KeyKind,
    ) -> Result<Credentials> {
        params.distinguished_name.push(DnType::CommonName, "TrustedARI stand-in");
        params.extended_key_usages = vec![purpose];
        let key = key(kind, Role::Leaf)?;
        let leaf = params.signed_by(&key, &self.intermediate)?;
        let chain_pem = leaf.pem() + &self.intermediate.pem();
        Ok(Credentials { chain_pem, key_pem: key.serialize_pem() })
    }
}

fn key(kind: KeyKind, role: Role) -> Result<KeyPair> {
    Ok(KeyPair::generate_for(match kind {
        KeyKind::P256 => &rcgen::PKCS_ECDSA_P256_SHA256,
        KeyKind::P384 => &rcgen::PKCS_ECDSA_P384_SHA384,
        KeyKind::Ed25519 => &rcgen::PKCS_ED25519,
        KeyKind::Rsa => return rsa_key(role),
    })?)
}

/// RSA keys are slow to make, so a process makes one for each role and shares it.
fn rsa_key(role: Role) -> Result<KeyPair> {
    static KEYS: Mutex<[Vec<u8>; 3]> = Mutex::new([const { Vec::new() }; 3]);
    let der = &mut crate::lock(&KEYS)[role as usize];
    if der.is_empty() {
        let key = rsa::PrivateKey::new(&mut rand_core::UnwrapErr(getrandom::SysRng), 2048)?;
        *der = key.to_pkcs8_der()?.as_bytes().to_vec();
    }
    Ok(KeyPair::try_from(der.as_slice())?)
}
