//! Signature checks in pure Rust, in the form that `webpki` calls. All inputs are public.

use p256::ecdsa::signature::hazmat::PrehashVerifier;
use p256::pkcs8::der::asn1::{AnyRef, UintRef};
use p256::pkcs8::der::{self, Decode, Reader, SliceReader};
use rsa::{BoxedUint, Pkcs1v15Sign, Pss};
use rustls_pki_types::{
    AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm, alg_id,
};
use sha2::{Digest, Sha256, Sha384, Sha512};

use Algorithm::{Ed25519, P256, P384, RsaPkcs1, RsaPss};

/// The code of `ecdsa_secp256r1_sha256`.
pub(crate) const ECDSA_P256_SHA256: u16 = 0x0403;

/// The TLS signature schemes that the client offers, best first.
pub(crate) const SCHEMES: [(u16, Algorithm); 9] = [
    (ECDSA_P256_SHA256, P256(Hash::Sha256)),
    (0x0503, P384(Hash::Sha384)),
    (0x0807, Ed25519),
    (0x0804, RsaPss(Hash::Sha256)),
    (0x0805, RsaPss(Hash::Sha384)),
    (0x0806, RsaPss(Hash::Sha512)),
    (0x0401, RsaPkcs1(Hash::Sha256)),
    (0x0501, RsaPkcs1(Hash::Sha384)),
    (0x0601, RsaPkcs1(Hash::Sha512)),
];

/// What may sign a certificate. Unlike TLS, X.509 does not tie a curve to one hash.
pub(crate) const IN_CERTIFICATES: &[&dyn SignatureVerificationAlgorithm] = &[
    &P256(Hash::Sha256),
    &P256(Hash::Sha384),
    &P256(Hash::Sha512),
    &P384(Hash::Sha256),
    &P384(Hash::Sha384),
    &P384(Hash::Sha512),
    &Ed25519,
    &RsaPss(Hash::Sha256),
    &RsaPss(Hash::Sha384),
    &RsaPss(Hash::Sha512),
    &RsaPkcs1(Hash::Sha256),
    &RsaPkcs1(Hash::Sha384),
    &RsaPkcs1(Hash::Sha512),
];

/// The algorithm of a CertificateVerify, where PKCS#1 is forbidden (RFC 8446, section 4.4.3).
pub(crate) fn in_handshake(scheme: u16) -> Option<Algorithm> {
    let (_, algorithm) = SCHEMES.into_iter().find(|(code, _)| *code == scheme)?;
    (!matches!(algorithm, RsaPkcs1(_))).then_some(algorithm)
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Algorithm {
    P256(Hash),
    P384(Hash),
    Ed25519,
    RsaPss(Hash),
    RsaPkcs1(Hash),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Hash {
    Sha256,
    Sha384,
    Sha512,
}

impl Hash {
    fn digest(self, message: &[u8]) -> Vec<u8> {
        match self {
            Self::Sha256 => Sha256::digest(message).to_vec(),
            Self::Sha384 => Sha384::digest(message).to_vec(),
            Self::Sha512 => Sha512::digest(message).to_vec(),
        }
    }
}

impl Algorithm {
    fn verify(self, key: &[u8], message: &[u8], signature: &[u8]) -> Option<()> {
        match self {
            P256(hash) => {
                let signature = p256::ecdsa::Signature::from_der(signature).ok()?;
                let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(key).ok()?;
                key.verify_prehash(&hash.digest(message), &signature).ok()
            }
            P384(hash) => {
                let signature = p384::ecdsa::Signature::from_der(signature).ok()?;
                let key = p384::ecdsa::VerifyingKey::from_sec1_bytes(key).ok()?;
                key.verify_prehash(&hash.digest(message), &signature).ok()
            }
            Ed25519 => {
                let signature = ed25519_dalek::Signature::from_slice(signature).ok()?;
                let key = ed25519_dalek::VerifyingKey::try_from(key).ok()?;
                key.verify_strict(message, &signature).ok()
            }
            RsaPss(hash) => {
                let (key, digest) = (rsa_key(key, signature)?, hash.digest(message));
                match hash {
                    Hash::Sha256 => key.verify(Pss::<Sha256>::new(), &digest, signature).ok(),
                    Hash::Sha384 => key.verify(Pss::<Sha384>::new(), &digest, signature).ok(),
                    Hash::Sha512 => key.verify(Pss::<Sha512>::new(), &digest, signature).ok(),
                }
            }
            RsaPkcs1(hash) => {
                let padding = match hash {
                    Hash::Sha256 => Pkcs1v15Sign::new::<Sha256>(),
                    Hash::Sha384 => Pkcs1v15Sign::new::<Sha384>(),
                    Hash::Sha512 => Pkcs1v15Sign::new::<Sha512>(),
                };
                rsa_key(key, signature)?.verify(padding, &hash.digest(message), signature).ok()
            }
        }
    }
}

/// Parses an `RSAPublicKey` of 2048 to 8192 bits whose modulus is as long as `signature`.
fn rsa_key<'a>(key: &'a [u8], signature: &[u8]) -> Option<rsa::PublicKey> {
    let pair = |fields: &mut SliceReader<'a>| -> der::Result<(UintRef<'a>, UintRef<'a>)> {
        Ok((fields.decode()?, fields.decode()?))
    };
    let (n, e) = AnyRef::from_der(key).and_then(|any| any.sequence(pair)).ok()?;
    let (n, e) = (n.as_bytes(), e.as_bytes());
    if n.len() != signature.len() {
        return None;
    }
    let [n, e] = [n, e].map(BoxedUint::from_be_slice_vartime);
    rsa::PublicKey::new_with_size_limits(n, e, 2048..=8192).ok()
}

impl SignatureVerificationAlgorithm for Algorithm {
    fn verify_signature(
        &self,
        public_key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        self.verify(public_key, message, signature).ok_or(InvalidSignature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        match self {
            P256(_) => alg_id::ECDSA_P256,
            P384(_) => alg_id::ECDSA_P384,
            Ed25519 => alg_id::ED25519,
            RsaPss(_) | RsaPkcs1(_) => alg_id::RSA_ENCRYPTION,
        }
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        match self {
            P256(Hash::Sha256) | P384(Hash::Sha256) => alg_id::ECDSA_SHA256,
            P256(Hash::Sha384) | P384(Hash::Sha384) => alg_id::ECDSA_SHA384,
            P256(Hash::Sha512) | P384(Hash::Sha512) => alg_id::ECDSA_SHA512,
            Ed25519 => alg_id::ED25519,
            RsaPss(Hash::Sha256) => alg_id::RSA_PSS_SHA256,
            RsaPss(Hash::Sha384) => alg_id::RSA_PSS_SHA384,
            RsaPss(Hash::Sha512) => alg_id::RSA_PSS_SHA512,
            RsaPkcs1(Hash::Sha256) => alg_id::RSA_PKCS1_SHA256,
            RsaPkcs1(Hash::Sha384) => alg_id::RSA_PKCS1_SHA384,
            RsaPkcs1(Hash::Sha512) => alg_id::RSA_PKCS1_SHA512,
        }
    }
}
