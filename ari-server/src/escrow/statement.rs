//! Signing the statement with which a payer can dispute a call's hold.

use alloy_primitives::Bytes;
use ari_statement::Word;
use serde_json::{Value, json};

use super::payment::Refusal;
use super::{Escrow, proofs};
use crate::ledger::{self, Ledger};
use crate::secret::Secret;

/// The signed statement of `call`, for the holder of its channel's `key`. Nothing while the call is open.
pub async fn sign(
    ledger: &Ledger,
    escrow: &Escrow,
    (call, verifying_key): (&str, Word),
    key: &Secret,
) -> Result<Option<Value>, Refusal> {
    let call = match ledger.call(call).await {
        Err(ledger::Error::UnknownCall) => return Err(Refusal::Unauthorized),
        call => call?,
    };
    let channel = ledger.channel_of(&call.receipt.account).await?;
    let channel = channel.filter(|it| it.escrow == escrow.id && it.has_key(key.expose()));
    let id = channel.ok_or(Refusal::Unauthorized)?.id.parse();
    let id = id.map_err(|_| ledger::Error::Corrupt("channel"))?;

    let Some(statement) = ledger.statement(&call, verifying_key).await? else { return Ok(None) };
    let digest =
        proofs::statement_digest(&escrow.domain, (id, &call.receipt.id), verifying_key, &statement);
    let mut signed = json!(statement);
    signed["signature"] = json!(Bytes::from(escrow.wallet.sign_digest(digest)));
    Ok(Some(signed))
}
