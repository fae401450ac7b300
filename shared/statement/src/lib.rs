//! Internal to TrustedARI, with no stable interface: what an ARI signs of a reply, so that a
//! contract can lower a hold to the call's fee.
//!
//! A [`Statement`] has two parts, each a list of the EVM's words:
//!
//! - The [`Ciphertext`]: the commitment to the key, the blocks that the billing relation reads,
//!   and their framing. These are a Groth16 proof's public inputs, followed by the usage.
//! - The [`Tariff`]: the billing rule and the prices, as arithmetic on that usage.
//!
//! The proof system is in `ari-dispute`, which neither the ARI nor the agent links.

mod ciphertext;
mod parameters;
mod tariff;
mod word;

use ari_circuit::json::parse_token;
use ari_circuit::relation::Instance;
use serde::{Deserialize, Serialize};

pub use ciphertext::{Ciphertext, Fields, Opening, WORD_BYTES};
pub use parameters::{Circuit, Parameters};
pub use tariff::{Operation, Register, Tariff};
pub use word::Word;

/// What a call costs at most.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statement {
    /// The reply. It is empty if the fee is a fixed one, which needs no proof.
    pub ciphertext: Ciphertext,
    /// The fee, given the reply's usage.
    pub tariff: Tariff,
}

impl Statement {
    /// States a fee in nanodollars outright, for a reply that the contract's circuit cannot read.
    pub fn fixed(fee: u64) -> Self {
        let mut tariff = Tariff::default();
        tariff.constant(fee);
        Self { ciphertext: Ciphertext::default(), tariff }
    }

    /// The fee that an agent can prove to a contract, in nanodollars. `proven` is the instance that
    /// it has proven to the ARI, with its key.
    ///
    /// The key opens no other ciphertext than that. Otherwise an ARI could add a guess at any byte of
    /// the reply to a statement, and see whether the agent takes it.
    pub fn fee(
        &self,
        parameters: &Parameters,
        proven: Option<(&Instance, &[u8; 16])>,
    ) -> Result<u64, &'static str> {
        let is_own =
            |instance| Ciphertext::new(parameters, instance).as_ref() == Some(&self.ciphertext);
        let tokens = match proven {
            _ if self.ciphertext.0.is_empty() => Vec::new(),
            Some((instance, key)) if is_own(instance) => {
                self.ciphertext.open(parameters, key)?.tokens
            }
            _ => return Err("its ciphertext is not the one that was proven"),
        };
        let counts: Result<Vec<_>, _> = tokens.iter().map(parse_token).collect();
        let counts = counts.or(Err("a value in its reply is not a count"))?;
        self.tariff.fee(&counts).ok_or("its tariff gives no fee")
    }
}
