//! The scheme's recovery after state loss, for a payer who has lost the key that the ARI made for it.
//!
//! Such a payer signs again what it signed before, and a stranger could copy that from a claim. So only a voucher above
//! all earlier ones earns a new key, and the scheme's corrective 402 has the client sign one. A payer who chose its own
//! key, as the SDK does, is not open to any of this.

use super::{Outcome, Refusal, Result, SignedPayment, Taken, new_key};
use crate::escrow::wire::{self, Correction};
use crate::ledger::{Channel, Units};

impl SignedPayment<'_> {
    pub(super) async fn recover_key(self) -> Result<Taken> {
        let channel = self.recoverable().await?;
        let (highest, asked) = (channel.voucher.amount, self.payment.accepted.amount);
        if self.voucher.amount <= highest && asked > 0 {
            // The client adds the amount that it was asked for to the charges that it is told.
            let charged = wire::charged(&channel).max(highest + 1 - asked);
            return Err(correct(channel, charged));
        }
        self.check_room(Some(&channel), channel.capacity())?;
        let key = new_key();
        if !self.ledger.recover_channel(&channel, &self.voucher, key.expose()).await? {
            return Err(Refusal::Unauthorized);
        }
        Ok(Taken { channel, key: Some(key), outcome: Outcome::Voucher })
    }

    /// The channel, for a voucher of just what it has been charged. The scheme asks no more of a refund, which can
    /// only go to the payer. The highest voucher does not count, since claims show it.
    pub(super) async fn channel_to_refund(&self) -> Result<Channel> {
        let channel = self.recoverable().await?;
        let charged = wire::charged(&channel);
        if charged == channel.voucher.amount {
            return Err(Refusal::Unauthorized);
        }
        if self.voucher.amount == charged { Ok(channel) } else { Err(correct(channel, charged)) }
    }

    async fn recoverable(&self) -> Result<Channel> {
        Some(self.channel().await?).filter(|it| it.recoverable).ok_or(Refusal::Unauthorized)
    }
}

fn correct(channel: Channel, charged: Units) -> Refusal {
    let cause = "without the channel's key, sign again from chargedCumulativeAmount";
    let correction = Box::new(Correction { channel, charged });
    Refusal::Invalid("cumulative_amount_mismatch", cause.into(), Some(correction))
}
