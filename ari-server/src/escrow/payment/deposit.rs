//! Taking a deposit.

use alloy_primitives::{U64, U256};
use alloy_sol_types::SolStruct;

use super::{Outcome, Refusal, Result, SignedPayment, Taken, new_key, require};
use crate::clock;
use crate::escrow::contract::{self, Authorized, ReceiveWithAuthorization};
use crate::escrow::{Escrow, rpc, wallet, wire};
use crate::ledger::{Channel, NewDeposit, Stage, UNIT, Units, dollars};
use crate::secret::Secret;

/// The seconds for which an authorisation must still be valid.
const MIN_VALIDITY: i64 = 30;

impl SignedPayment<'_> {
    pub(super) async fn deposit(self, deposit: &wire::Deposit) -> Result<Taken> {
        let Some(authorization) = &deposit.authorization.erc3009_authorization else {
            return Err(Refusal::Invalid(
                "erc3009_authorization_required",
                "deposits must use ERC-3009".into(),
                None,
            ));
        };
        let config = self.payment.payload.channel_config;
        let transfer = ReceiveWithAuthorization {
            from: config.payer,
            to: self.escrow.collector,
            value: U256::from(deposit.amount),
            validAfter: authorization.valid_after,
            validBefore: authorization.valid_before,
            nonce: contract::deposit_nonce(
                self.payment.payload.voucher.channel_id,
                authorization.salt,
            ),
        };
        let token = self.escrow.token().await.map_err(Refusal::Chain)?;
        let signer =
            wallet::recover(transfer.eip712_signing_hash(&token.domain), &authorization.signature);
        require(
            signer == Some(config.payer),
            "receive_authorization_signature",
            "the payer did not sign this deposit",
        )?;

        let nonce = transfer.nonce.to_string();
        let mut made = None;
        if self.ledger.deposit(&nonce).await?.is_none() {
            let (salt, signature) = (authorization.salt, authorization.signature.clone());
            let calldata = contract::deposit_call(config.into(), &transfer, salt, signature);
            match self.accept(deposit.amount, &transfer, calldata).await {
                // Another request has brought it meanwhile, so the chain may well refuse it now.
                Err(Refusal::Invalid(..)) if self.ledger.deposit(&nonce).await?.is_some() => {}
                key => made = key?,
            }
        }
        // Its payer may bring a deposit again to learn the outcome. For anyone else it is a replay.
        if made.is_none() {
            self.own_channel().await?;
        }
        let current = async || self.ledger.deposit(&nonce).await?.ok_or(Refusal::Unauthorized);
        self.wait(async || Ok(current().await?.stage != Stage::Pending)).await?;
        let current = current().await?;
        self.ledger.note_answer(&current, current.stage != Stage::Pending).await?;
        let cause = "the deposit did not reach the chain";
        require(current.stage != Stage::Failed, "deposit_transaction_failed", cause)?;
        let outcome = match current.stage {
            Stage::Done => Outcome::Deposited { amount: deposit.amount, transaction: current.tx },
            _ => Outcome::Pending,
        };
        Ok(Taken { channel: self.channel().await?, key: made, outcome })
    }

    /// Checks an authorisation that is new, and enters it. Returns the key, if the ARI has made one for it.
    async fn accept(
        &self,
        amount: Units,
        transfer: &ReceiveWithAuthorization,
        calldata: Vec<u8>,
    ) -> Result<Option<Secret>> {
        let config = self.payment.payload.channel_config;
        self.check_terms(amount, transfer)?;
        let known = self.ledger.channel(&self.id).await?;
        let balance = known.as_ref().map_or(0, |known| known.chain.balance);
        self.check_room(known.as_ref(), balance + amount)?;
        let repeats = match &known {
            Some(channel) => self.repeated(channel, amount).await?,
            None => None,
        };
        let block = {
            let _turn = self.escrow.checks.acquire().await;
            drop(self.escrow.round.lock().await);
            let block = self.escrow.chain.head().await?.number;
            match repeats {
                Some(_) => self.check_unused(transfer, block).await?,
                None => self.simulate(amount, &calldata, block).await?,
            }
            block
        };
        let new = NewDeposit {
            escrow: self.escrow.id.clone(),
            channel: self.id.clone(),
            config: serde_json::to_string(&config).expect("a channel's terms are plain data"),
            name: format!("x402 {}", config.payer),
            key: self.key.clone().unwrap_or_else(new_key),
            key_is_made: self.key.is_none(),
            voucher: self.voucher.clone(),
            nonce: transfer.nonce.to_string(),
            calldata,
            checked_in: block.saturating_to(),
            repeats,
        };
        let hourly_limit = self.escrow.settings.deposits_per_hour;
        let first = self.ledger.accept_deposit(&new, hourly_limit, clock::now()).await?;
        Ok((first && new.key_is_made).then_some(new.key))
    }

    /// The nonce of the deposit that this one repeats. The official client does not ask again when it is told to: it
    /// signs the same amount anew, for a voucher that the first one already covers.
    async fn repeated(&self, channel: &Channel, amount: Units) -> Result<Option<String>> {
        let earlier = self.ledger.unanswered_deposit(&self.id).await?.filter(|earlier| {
            let balance = match earlier.stage {
                Stage::Pending => earlier.balance_before + amount,
                _ => channel.capacity(),
            };
            Authorized::by(&earlier.calldata).is_ok_and(|it| it.amount == amount as u128)
                && self.voucher.amount <= balance
        });
        Ok(earlier.map(|earlier| earlier.nonce))
    }

    fn check_terms(&self, amount: Units, transfer: &ReceiveWithAuthorization) -> Result<()> {
        let Escrow { settings, pay_to, .. } = self.escrow;
        let config = &self.payment.payload.channel_config;
        require(
            config.receiver == *pay_to,
            "receiver_mismatch",
            format!("the receiver must be {pay_to}"),
        )?;
        let (delay, least) = (settings.withdraw_delay, settings.min_deposit);
        require(
            u64::from(config.withdraw_delay) == delay,
            "withdraw_delay_mismatch",
            format!("the delay must be {delay} s"),
        )?;
        require(
            amount >= least,
            "deposit_below_min_deposit",
            format!("a deposit must be at least ${}", dollars(least * UNIT)),
        )?;
        let now = clock::now() / 1000;
        let (begun, lasts) = (
            transfer.validAfter < U256::from(now),
            transfer.validBefore >= U256::from(now + MIN_VALIDITY),
        );
        require(begun, "payload_authorization_valid_after", "the authorisation is not valid yet")?;
        require(
            lasts,
            "payload_authorization_valid_before",
            "the authorisation has expired, or is about to",
        )
    }

    /// Fails if the chain has shown the authorisation to everyone.
    async fn check_unused(&self, transfer: &ReceiveWithAuthorization, block: U64) -> Result<()> {
        let Escrow { chain, settings, .. } = self.escrow;
        let nonces = [(transfer.from, transfer.nonce)];
        let spent = chain.authorizations(settings.token, &nonces, block).await?;
        require(spent == [false], "deposit_simulation_failed", "the authorisation has been used")
    }

    /// Fails unless the deposit would succeed after `block`.
    async fn simulate(&self, amount: Units, calldata: &Vec<u8>, block: U64) -> Result<()> {
        let (chain, config) = (&self.escrow.chain, &self.payment.payload.channel_config);
        let estimate = match chain.estimate(&[calldata], Some(block)).await {
            // This node of the endpoint lacks the block, so an earlier one has to do.
            Err(rpc::Error::Refused(_)) => chain.estimate(&[calldata], None).await,
            estimate => estimate,
        };
        let cause = match estimate {
            Err(rpc::Error::Reverted(cause)) => cause,
            gas => return Ok(gas.map(drop)?),
        };
        let funded = chain.token_balance(config.token, config.payer).await? >= U256::from(amount);
        let lack =
            format!("{} holds less than ${} of the token", config.payer, dollars(amount * UNIT));
        require(funded, "insufficient_balance", lack)?;
        require(false, "deposit_simulation_failed", format!("the deposit would fail: {cause}"))
    }
}
