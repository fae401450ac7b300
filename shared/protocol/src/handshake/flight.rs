//! The client's last handshake records, which the ARI writes to the provider.
//!
//! They must not be a way for the agent to send bytes of its own. Usually they hold only Finished,
//! so the ARI is given their secret and makes them itself; under a false secret the provider
//! hangs up. If the provider asks for a certificate,
//! that secret would let the ARI read the agent's, or put in another. The agent then encrypts, and
//! the ARI checks that nothing but whole protected records go out. The agent has no application key
//! yet, so the provider takes them for the end of the handshake or hangs up.

use ari_tls::handshake::Verified;
use ari_tls::record::{APPLICATION_DATA, CHANGE_CIPHER_SPEC, Deframer};
use ari_tls::{Identity, TrafficSecret};

use crate::wire::ClientFlight;
use crate::{Error, Result};

/// Room for a certificate chain of 128 KiB, and the rest of the flight.
const MAX_LEN: usize = 132 << 10;
const MAX_RECORDS: usize = 9;

const PREFIX: [u8; 6] = [CHANGE_CIPHER_SPEC, 3, 3, 0, 1, 1];

impl ClientFlight {
    pub(crate) fn new(
        server: &Verified,
        secret: &TrafficSecret,
        identity: Option<&Identity>,
    ) -> Result<Self> {
        Ok(match server.certificate_requested() {
            true => Self::Records(server.client_flight(secret, identity)?.into()),
            false => Self::Secret(secret.0),
        })
    }

    /// The bytes for the provider.
    pub(crate) fn records(self, server: &Verified) -> Result<Vec<u8>> {
        match (self, server.certificate_requested()) {
            (Self::Secret(secret), false) => {
                Ok(server.client_flight(&TrafficSecret(secret), None)?)
            }
            (Self::Records(bytes), true) if is_framed(&bytes) => Ok(bytes.into_vec()),
            _ => Err(Error::tampered("the client's flight is not the end of this handshake")),
        }
    }
}

fn is_framed(flight: &[u8]) -> bool {
    let Some(protected) = flight.strip_prefix(&PREFIX).filter(|_| flight.len() <= MAX_LEN) else {
        return false;
    };
    let mut deframer = Deframer::new();
    deframer.push(protected);
    let records = std::iter::from_fn(|| deframer.pop().ok()?).take(MAX_RECORDS);
    let records = records.take_while(|record| record.starts_with(&[APPLICATION_DATA, 3, 3]));
    !protected.is_empty() && records.map(|record| record.len()).sum::<usize>() == protected.len()
}
