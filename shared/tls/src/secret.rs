//! What derives from a traffic secret (RFC 8446, sections 4.4.4 and 7.1 to 7.3).

use core::fmt;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use crate::codec::vector;
use crate::record::RecordKeys;

/// The `HkdfLabel` structure for `label`, which is given without its `tls13 ` prefix.
///
/// `HKDF-Expand-Label` for up to 32 bytes is the HMAC of these bytes and a final `0x01`.
pub fn hkdf_label(label: &str, context: &[u8], len: u16) -> Vec<u8> {
    let label = [b"tls13 ", label.as_bytes()].concat();
    [&len.to_be_bytes()[..], &vector(1, &label), &vector(1, context)].concat()
}

/// The secret of one direction of a connection, for one epoch.
#[derive(Clone, Zeroize, ZeroizeOnDrop)]
pub struct TrafficSecret(pub [u8; 32]);

impl TrafficSecret {
    /// The AES key that protects this epoch's records.
    pub fn key(&self) -> Zeroizing<[u8; 16]> {
        self.expand("key")
    }

    /// The value from which this epoch's nonces are made.
    pub fn iv(&self) -> [u8; 12] {
        *self.expand("iv")
    }

    /// The cipher for this epoch's records.
    pub fn keys(&self) -> RecordKeys {
        RecordKeys::new(&self.key(), &self.iv())
    }

    /// The body of the Finished message that follows the given transcript.
    pub fn finished(&self, transcript_hash: &[u8; 32]) -> [u8; 32] {
        *hmac(&self.expand("finished"), transcript_hash)
    }

    /// The secret that a KeyUpdate switches to.
    pub fn next(&self) -> Self {
        Self(*self.expand("traffic upd"))
    }

    fn expand<const N: usize>(&self, label: &str) -> Zeroizing<[u8; N]> {
        let mut info = hkdf_label(label, &[], N as u16);
        info.push(1);
        let block = hmac(&self.0, &info);
        Zeroizing::new(core::array::from_fn(|i| block[i]))
    }
}

impl fmt::Debug for TrafficSecret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("TrafficSecret(..)")
    }
}

fn hmac(key: &[u8; 32], message: &[u8]) -> Zeroizing<[u8; 32]> {
    let mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes keys of any length");
    Zeroizing::new(mac.chain_update(message).finalize().into_bytes().into())
}
