//! Payment through x402 escrow: version 2 of the protocol, and its `batch-settlement` scheme for EVM chains.
//!
//! A payer deposits into a channel of the standard's contract, and signs vouchers that say how much of it the ARI may
//! claim in all. Any node takes payments ([`route`], [`payment`]) and enters them in the ledger. One node at a time
//! brings the chain into line with the ledger ([`keeper`]). The ARI is its own facilitator: it pays the gas.
//!
//! An operator can offer a second escrow beside it, which checks billing proofs ([`proofs`], [`statement`]). The two
//! differ in their vouchers and claims, and share the rest.

mod chain;
mod contract;
mod keeper;
mod payment;
mod proofs;
mod route;
mod rpc;
mod statement;
mod wallet;
mod wire;

use alloy_primitives::Address;
use alloy_sol_types::Eip712Domain;
use anyhow::{Context, Result, anyhow, ensure};
use ari_statement::Circuit;
use tokio::sync::{Mutex, Notify, OnceCell, Semaphore};

use self::chain::{Chain, Token};
pub(crate) use self::keeper::keep;
pub(crate) use self::route::answer;
use self::rpc::Rpc;
use self::wallet::Wallet;
use crate::config::{Config, SecretSource, X402};
use crate::ledger::Ledger;

/// The deposits that one node checks against the chain at once. Strangers can ask for that.
const CHECKS: usize = 8;

/// What a node needs in order to take payments.
pub(crate) struct Escrow {
    /// Names the chain, token and key in the ledger, so that no channel is read on the wrong chain.
    id: String,
    settings: X402,
    /// What payers prove their usage with, if this is the escrow that checks proofs.
    circuit: Option<Circuit>,
    /// The contract that deposits are authorised to.
    collector: Address,
    pay_to: Address,
    domain: Eip712Domain,
    wallet: Wallet,
    chain: Chain,
    token: OnceCell<Token>,
    checks: Semaphore,
    /// Held during the keeper's round, which comes first where the endpoint limits requests.
    round: Mutex<()>,
    /// Tells this node's keeper that there is work.
    wake: Notify,
}

impl Escrow {
    /// Reads the keys and checks the chain, for each escrow that is configured. An endpoint that is down does not stop
    /// the node.
    pub async fn open(config: &Config, ledger: &Ledger) -> Result<Vec<Self>> {
        let mut escrows = Vec::new();
        if let Some(settings) = &config.x402 {
            escrows.push(Self::new(settings, (&settings.key, None), config, ledger).await?);
            if let Some(proofs) = &settings.proofs {
                let own = (&proofs.key, Some(&proofs.circuit));
                let escrow = Self::new(settings, own, config, ledger).await?;
                if escrow.wallet.address() == escrows[0].wallet.address() {
                    return Err(proofs.key.error("must not hold the key of [x402]").into());
                }
                // Its own key claims, but the takings go where all others do.
                escrows.push(Self { pay_to: escrows[0].pay_to, ..escrow });
            }
        }
        let channels = ledger.live_channels().await?;
        let is_kept = |id: &str| escrows.iter().any(|escrow| escrow.id == id);
        if let Some(channel) = channels.iter().find(|channel| !is_kept(&channel.escrow)) {
            tracing::warn!(
                escrow = channel.escrow,
                "channels hold money under [x402] settings that this node lacks"
            );
        }
        for escrow @ Self { pay_to, settings: X402 { token, .. }, .. } in &escrows {
            let (scheme, address) = (escrow.scheme(), escrow.wallet.address());
            tracing::info!(network = escrow.network(), %token, %address, %pay_to, scheme, "taking x402 payments");
        }
        Ok(escrows)
    }

    async fn new(
        settings: &X402,
        (key, circuit): (&SecretSource, Option<&Circuit>),
        config: &Config,
        ledger: &Ledger,
    ) -> Result<Self> {
        let wallet = Wallet::from_hex(key.read()?.expose())
            .ok_or_else(|| key.error("must hold a private key of 64 hexadecimal digits"))?;
        let (address, chain_id) = (wallet.address(), settings.chain_id);
        let mut id = format!("eip155:{chain_id}/{}/{address}", settings.token);
        let (contract, collector, domain) = match circuit {
            None => (contract::ESCROW, contract::COLLECTOR, contract::domain(chain_id)),
            Some(_) => {
                id = format!("{id}/{}", proofs::ESCROW);
                (proofs::ESCROW, proofs::ESCROW, proofs::domain(chain_id))
            }
        };
        let escrow = Self {
            id,
            circuit: circuit.cloned(),
            collector,
            pay_to: settings.pay_to.unwrap_or(address),
            domain,
            chain: Chain::new(Rpc::new(settings.rpc()?, &config.trust)?, address, contract),
            wallet,
            settings: settings.clone(),
            token: OnceCell::new(),
            checks: Semaphore::new(CHECKS),
            round: Mutex::new(()),
            wake: Notify::new(),
        };
        match escrow.token().await {
            Err(error) if error.is::<rpc::Error>() => {
                tracing::warn!(%error, "cannot check the chain yet")
            }
            checked => drop(checked.context("[x402] does not fit the chain")?),
        }
        ledger.open_escrow(&escrow.id).await?;
        Ok(escrow)
    }

    /// Its name among the ways to pay.
    fn scheme(&self) -> &'static str {
        if self.circuit.is_some() { "proof-settlement" } else { "batch-settlement" }
    }

    /// The chain's name in x402 (CAIP-2).
    fn network(&self) -> String {
        format!("eip155:{}", self.settings.chain_id)
    }

    /// The token. Nothing is offered, accepted or sent until this has found the chain to be the configured one.
    async fn token(&self) -> Result<&Token> {
        let check = async || {
            let (found, wanted) = (self.chain.id().await?, self.settings.chain_id);
            ensure!(found == wanted, "the endpoint serves eip155:{found}, not eip155:{wanted}");
            for address in [self.chain.escrow, self.collector] {
                ensure!(
                    self.chain.has_code(address).await?,
                    "the {} contract {address} is not deployed",
                    self.scheme()
                );
            }
            let address = self.settings.token;
            let token = match self.chain.token(address, wanted).await {
                Err(rpc::Error::Reverted(_) | rpc::Error::Undecodable) => {
                    return Err(anyhow!(
                        "{address} is not an ERC-3009 token with a name and a version"
                    ));
                }
                token => token?,
            };
            ensure!(
                token.decimals == 6,
                "the token has {} decimals, and only 6 are supported",
                token.decimals
            );
            Ok(token)
        };
        self.token.get_or_try_init(check).await
    }
}
