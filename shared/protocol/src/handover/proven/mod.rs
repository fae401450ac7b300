//! Proven requests: the agent knows every byte but the API key, so nothing needs garbling.
//!
//! It encrypts one record with the request's [`frames`], and proves that this decrypts
//! to what the joint lane's circuit assembles from fields of their kinds. Their padding ends up behind
//! the content type, as zeros that TLS takes for its own. The ARI learns the layout and the record.

mod frames;
#[cfg(test)]
mod tests;

use ari_circuit::relation::Block;
use ari_circuit::{Proof, aes, word};
use ari_template::{Layout, Proven};
use ari_tls::record::{APPLICATION_DATA, MAX_CONTENT};
use futures_util::FutureExt;

use super::Epoch;
use crate::gcm::{block, counter};
use crate::party::Party;
use crate::query::Draft;
use crate::query::assemble::{Verdicts, assemble};
use crate::{Code, Error, Result, wire};

/// A proven request, before any private byte is in it.
pub(crate) struct Request {
    pub draft: Draft,
    /// The part of it that flow control counts.
    pub body: Layout,
}

impl Request {
    pub fn new(terms: Proven, host: &str, stream: u32, has_key: bool) -> Result<Self> {
        let layout = frames::layout(&terms, host, stream, has_key);
        if layout.size() > MAX_CONTENT {
            return Err(Error::new(Code::TooLarge, "the request exceeds one TLS record"));
        }
        let draft = Draft::new(layout, APPLICATION_DATA);
        Ok(Self { draft, body: terms.body.unwrap_or_default() })
    }
}

/// That some ciphertext is a request of a layout.
pub(super) struct Statement<'r> {
    draft: &'r Draft,
    blocks: Vec<Block>,
}

impl<'r> Statement<'r> {
    /// The statement for the next record, whose `ciphertext` is as long as `draft`.
    pub fn next<Bit>(epoch: &mut Epoch<Bit>, draft: &'r Draft, ciphertext: &[u8]) -> Self {
        let numbered = ciphertext.chunks(16).zip(2..);
        let blocks =
            numbered.map(|(bytes, i)| block(counter(&epoch.traffic.iv, epoch.seq, i), bytes));
        let blocks = blocks.collect();
        epoch.seq += 1;
        Self { draft, blocks }
    }

    /// What its proof is bound to.
    pub fn to_bytes(&self) -> Vec<u8> {
        wire::encode(&("a proven request", self.draft, &self.blocks))
    }

    /// Requires it to hold under `key`, for the prover's padded `fields`.
    pub fn enforce<B: Proof>(&self, b: &B, key: &aes::State<B::Bit>, fields: &[bool]) {
        let fields: Vec<_> = fields.iter().map(|&bit| b.secret(bit)).collect();
        let mut inputs = [word::into_bytes(&fields), Vec::new()].map(Vec::into_iter);
        let mut verdicts = Verdicts::new(b);
        let assembled = assemble(&mut Alone(b), &self.draft.0, &mut inputs, &mut verdicts)
            .now_or_never()
            .and_then(Result::ok)
            .expect("a step without a peer neither waits nor fails");
        b.assert_zero(b.not(verdicts.agent));
        let plaintext = b.decrypt(&aes::expand_key(b, *key), &self.blocks);
        for (assembled, decrypted) in assembled.into_iter().zip(plaintext) {
            b.expect(word::xor(b, assembled, decrypted), Some(0));
        }
    }
}

/// A side of a proof, which is one message however many steps it has.
struct Alone<'b, B>(&'b B);

impl<B: Proof> Party for Alone<'_, B> {
    type Backend = B;

    fn backend(&self) -> &B {
        self.0
    }

    async fn step<T>(&mut self, circuit: impl FnOnce(&B) -> T) -> Result<T> {
        Ok(circuit(self.0))
    }
}
