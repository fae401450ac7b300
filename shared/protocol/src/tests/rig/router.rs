//! The least ARI that drives every step: its ledger is a list.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::LazyLock;

use ari_receipt::Circuits;
use ari_template::{Catalog, Money, Quote};
use ari_tls::Trust;

use super::pipe::Pipe;
use super::provider::Provider;
use super::{API_KEY, NOW};
use crate::ari::{Asked, Bill, Connection, Event, Session, Tally, Target};
use crate::billing::{self, Binding, Claim, Evidence, Recording};
use crate::receipt::{Attachment, Receipt, ReceiptKey, evidence_digest};
use crate::wire::{CallNumber, CallState};
use crate::{Error, Result};

pub static CIRCUITS: LazyLock<Circuits> = LazyLock::new(Circuits::new);

pub fn receipt_key() -> ReceiptKey {
    ReceiptKey::from_seed(&[3; 32])
}

pub struct Entry {
    pub binding: Binding,
    pub quote: Quote,
    pub ciphertext: Vec<u8>,
    pub tally: Tally,
    pub call_state: CallState,
}

/// A connection's calls, with their identifiers.
type Open = BTreeMap<CallNumber, String>;

pub struct Router {
    pub catalog: Catalog,
    pub trust: Trust,
    pub provider: Provider,
    pub fields: BTreeMap<&'static str, &'static str>,
    pub calls: RefCell<Vec<Entry>>,
    /// Why the latest session ended.
    pub error: RefCell<Option<Error>>,
}

impl Router {
    pub async fn serve(self: Rc<Self>, pipe: Pipe) {
        let error = self.session(pipe).await.err();
        self.error.replace(error);
    }

    async fn session(&self, pipe: Pipe) -> Result<()> {
        let (mut session, _) = Session::accept(pipe).await?;
        session.welcome(&self.catalog, (0, 0), receipt_key().public()).await?;
        loop {
            match session.next().await? {
                Asked::Balance => session.balance(0).await?,
                Asked::Recover { id, from } => {
                    let (bytes, call_state) = self.entry(&id, |e| {
                        (e.ciphertext[from as usize..].into(), e.call_state.clone())
                    });
                    session.ciphertext(bytes).await?;
                    session.call_state(call_state).await?;
                }
                Asked::Prove { id, claim } => {
                    let (evidence, bill) = self.recording(&id, claim)?;
                    let (mut session, verdict) =
                        session.verify(&evidence.statement_in_parts()?, [4; 32].into()).await;
                    verdict?;
                    return session.call_state(self.book(&id, bill, None)).await;
                }
                Asked::Submit { id, claim, proof } => {
                    let (evidence, bill) = self.recording(&id, claim)?;
                    let instance = evidence.statement()?.instance;
                    let verdict = CIRCUITS.verify(&instance, &billing::context(&id), &proof);
                    verdict.map_err(|error| Error::tampered(format!("plonky2: {error:?}")))?;
                    session.call_state(self.book(&id, bill, Some((&evidence, &proof)))).await?;
                }
                Asked::Connect { provider, lane } => {
                    let (provider, secret) =
                        (self.catalog.provider(&provider)?, API_KEY.as_bytes());
                    let target = Target { provider, secret, lane, trust: &self.trust, now: NOW };
                    let dial = async { Ok(self.provider.clone()) };
                    let mut connection = session.connect(target, [1; 32].into(), dial).await?;
                    let mut open = Open::new();
                    let served = self.calls(&mut connection, provider, &mut open).await;
                    if let Err(error) = &served {
                        connection.fail(error).await;
                        self.error.replace(Some(error.clone()));
                    }
                    while !open.is_empty() {
                        self.store(&open, &mut connection);
                        if !connection.read_on().await? {
                            break;
                        }
                    }
                    return served;
                }
            }
        }
    }

    async fn calls(
        &self,
        c: &mut Connection<Pipe, Provider>,
        provider: &ari_template::Provider,
        open: &mut Open,
    ) -> Result<()> {
        while let Some(event) = c.next().await? {
            self.store(open, c);
            match event {
                Event::Asked(number, call) => match c.quote(provider, &call) {
                    Ok(checked) => {
                        let quote = checked.quote();
                        let id = self.calls.borrow().len().to_string();
                        self.calls.borrow_mut().push(Entry {
                            binding: c.binding(&call, quote),
                            quote: quote.clone(),
                            ciphertext: vec![],
                            tally: Tally::default(),
                            call_state: CallState::Unproven,
                        });
                        open.insert(number, id.clone());
                        let field =
                            |name: &str| self.fields.get(name).map(|value| value.as_bytes());
                        c.admit((&id, 0), (&call, checked), field).await?;
                    }
                    Err(error) => c.decline(&error).await?,
                },
                Event::Requested(_) | Event::Spool => {}
                Event::Ended(number) => {
                    let id = &open[&number];
                    if c.lacks().is_some() {
                        self.entry(id, |entry| c.restore(entry.binding.first, &entry.ciphertext))?;
                    }
                    let call_state = self.book(id, c.verify().await?.bill, None);
                    open.remove(&number);
                    c.report(call_state).await?;
                }
            }
        }
        Ok(())
    }

    fn entry<T>(&self, id: &str, visit: impl FnOnce(&mut Entry) -> T) -> T {
        visit(&mut self.calls.borrow_mut()[id.parse::<usize>().unwrap()])
    }

    /// Gives each open call a copy of what has come.
    fn store(&self, open: &Open, c: &mut Connection<Pipe, Provider>) {
        let ciphertext = if open.is_empty() { Vec::new() } else { c.take_ciphertext().0 };
        for (&number, id) in open {
            self.entry(id, |entry| {
                entry.ciphertext.extend(&ciphertext);
                entry.tally = Tally::from_bytes(&c.tally(number).to_bytes());
            });
        }
    }

    /// What a late proof is checked against, and what the call costs if it holds.
    fn recording(&self, id: &str, claim: Claim) -> Result<(Evidence, Bill)> {
        self.entry(id, |entry| {
            let mut recording = Recording::new(entry.binding.clone(), claim);
            recording.push(&entry.ciphertext)?;
            let evidence = recording.finish();
            let bill = entry
                .tally
                .clone()
                .bill(evidence.statement_in_parts()?.outcome, Some(&evidence.claim));
            Ok((evidence, bill))
        })
    }

    fn book(&self, id: &str, bill: Bill, late: Option<(&Evidence, &[u8])>) -> CallState {
        self.entry(id, |Entry { binding, quote, call_state, .. }| {
            let dollars = |amount: u64| Money(amount as i64).to_string();
            let mut receipt = Receipt {
                id: id.into(),
                template_digest: quote.template.digest().to_string(),
                model: quote.model.clone(),
                proof: late.map_or("online", |_| "plonky2").into(),
                hold: dollars(quote.hold),
                evidence_digest: late.map(|(evidence, _)| evidence_digest(&evidence.to_bytes())),
                plonky2: late.map(|(evidence, proof)| Attachment::new(&evidence.to_bytes(), proof)),
                ..Receipt::default().quoting(&quote.prices)
            };
            (receipt.status, receipt.usage) = match bill {
                Bill::Free(_) => return *call_state = CallState::Released,
                Bill::Open { .. } => return *call_state = CallState::Unproven,
                Bill::Usage { status, usage } => (status, usage),
                Bill::Forfeit { status, cause, elapsed_ms } => {
                    receipt.enter_forfeit(cause, elapsed_ms, &quote.prices);
                    (status, binding.forfeit(&quote.prices, elapsed_ms).unwrap().counts)
                }
            };
            receipt.charge = dollars(quote.prices.charge(&receipt.usage).unwrap());
            *call_state = CallState::Settled(receipt_key().sign(receipt).to_json());
        });
        self.entry(id, |entry| entry.call_state.clone())
    }
}
