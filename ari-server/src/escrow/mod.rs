//! Payment through x402 escrow: version 2 of the protocol, and its `batch-settlement` scheme for EVM chains.
//!
//! A payer deposits into a channel of the standard's contract, and signs vouchers that say how much of it the ARI may
//! claim in all. Any node takes payments ([`route`], [`payment`]) and enters them in the ledger. One node at a time
//! brings the chain into line with the ledger ([`keeper`]). The ARI is its own facilitator: it pays the gas.

mod chain;
mod contract;
mod keeper;
mod payment;
mod route;
mod rpc;
mod wallet;
mod wire;

use alloy_primitives::Address;
use alloy_sol_types::Eip712Domain;
use anyhow::{Context, Result, anyhow, ensure};
use tokio::sync::{Mutex, Notify, OnceCell, Semaphore};

use self::chain::{Chain, Token};
pub(crate) use self::keeper::keep;
pub(crate) use self::route::answer;
use self::rpc::Rpc;
use self::wallet::Wallet;
use crate::config::{Config, X402};
use crate::ledger::Ledger;

/// The deposits that one node checks against the chain at once. Strangers can ask for that.
const CHECKS: usize = 8;

/// What a node needs in order to take payments.
pub(crate) struct Escrow {
    /// Names the chain, token and key in the ledger, so that no channel is read on the wrong chain.
    id: String,
    settings: X402,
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
    /// Reads the key and checks the chain, if payments are configured. An endpoint that is down does not stop the node.
    pub async fn open(config: &Config, ledger: &Ledger) -> Result<Option<Self>> {
        let escrow = match &config.x402 {
            Some(settings) => Some(Self::new(settings, config, ledger).await?),
            None => None,
        };
        let channels = ledger.live_channels().await?;
        let own = escrow.as_ref().map(|escrow| &escrow.id);
        if let Some(channel) = channels.iter().find(|channel| Some(&channel.escrow) != own) {
            tracing::warn!(
                escrow = channel.escrow,
                "channels hold money under [x402] settings that this node lacks"
            );
        }
        Ok(escrow)
    }

    async fn new(settings: &X402, config: &Config, ledger: &Ledger) -> Result<Self> {
        let wallet = Wallet::from_hex(settings.key.read()?.expose()).ok_or_else(|| {
            settings.key.error("must hold a private key of 64 hexadecimal digits")
        })?;
        let (address, token) = (wallet.address(), settings.token);
        let escrow = Self {
            id: format!("eip155:{}/{token}/{address}", settings.chain_id),
            pay_to: settings.pay_to.unwrap_or(address),
            domain: contract::domain(settings.chain_id),
            chain: Chain::new(Rpc::new(settings.rpc()?, &config.trust)?, address),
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
        tracing::info!(network = escrow.network(), %token, %address, pay_to = %escrow.pay_to, "taking x402 payments");
        Ok(escrow)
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
            for address in [contract::ESCROW, contract::COLLECTOR] {
                ensure!(
                    self.chain.has_code(address).await?,
                    "the batch-settlement contract {address} is not deployed"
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
