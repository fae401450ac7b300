//! The agent's half of the joint lane.

use ari_circuit::from_bits;
use ari_mpc::cost::{self, Garbling};
use ari_mpc::{Demand, Evaluator, EvaluatorWire};
use ari_template::Owner;

use super::{Draft, Encrypted, Sealer, input, input_bits};
use crate::party::AgentEnd;
use crate::wire::ToAri;
use crate::{Channel, Error, Result};

/// The OTs that the ARI's fields, the checks of kinds and the joins usually take, for each byte of a
/// record. A request that needs more makes them first.
const ASSEMBLY_OTS: usize = 256;

/// Has the pads and hash powers of a next record of `len` bytes made now, and OTs for the rest.
pub(crate) async fn prepare<C: Channel>(
    end: &mut AgentEnd<C>,
    sealer: &mut Sealer<EvaluatorWire>,
    len: u16,
) -> Result<()> {
    let mut gates = Garbling::default();
    sealer.outline().prepare(&mut gates, len.into()).await?;
    end.extend_ots(gates.demand() + cost::garbler_bits(ASSEMBLY_OTS * usize::from(len))).await?;

    end.transport.send(ToAri::Prepare(len)).await?;
    end.engine.bind(&sealer.statement(len));
    sealer.prepare(end, len.into()).await?;
    Ok(end.engine.conclude()?)
}

/// Records that are evaluated. Whether they passed the gate check has not been looked at.
#[must_use]
pub(crate) struct Evaluated(Encrypted<EvaluatorWire>);

/// The agent's share of each tag. Until it leaves, nothing can be sent.
#[must_use]
pub(crate) struct Consent(Vec<[u8; 16]>);

/// Steps 1 and 2, and the ARI's last MPC message. No error here depends on a secret.
pub(crate) async fn evaluate<'a, C: Channel>(
    end: &mut AgentEnd<C>,
    sealer: &mut Sealer<EvaluatorWire>,
    drafts: &[Draft],
    value: impl Fn(&str) -> Option<&'a [u8]>,
) -> Result<Evaluated> {
    let values = input(drafts, Owner::Agent, value)?;
    end.extend_ots(demand(sealer, drafts).await?).await?;
    end.engine.bind(&sealer.statement(drafts));
    let own = end.engine.input(&values);
    end.exchange().await?;
    let (theirs, _) = end.engine.peer_input(input_bits(drafts, Owner::Ari));
    let encrypted = sealer.encrypt(end, drafts, [own, theirs]).await?;
    end.fetch().await?;
    Ok(Evaluated(encrypted))
}

impl Evaluated {
    /// Step 3, which ends the stage. Whatever follows shows the ARI that it passed.
    pub fn check(self, engine: &Evaluator, sealer: &Sealer<EvaluatorWire>) -> Result<Consent> {
        let Self(encrypted) = self;
        engine.report(&encrypted.shown_to(Owner::Ari));
        let shown = engine.decode(&encrypted.shown_to(Owner::Agent))?;
        let Some((true, ciphertext)) = shown.split_last() else {
            return Err(Error::tampered("a field of the ARI's is not of its kind"));
        };
        Ok(Consent(sealer.tags(encrypted, &from_bits(ciphertext)).map(|(_, tag)| tag).collect()))
    }
}

impl Consent {
    /// Step 4.
    pub async fn send<C: Channel>(self, end: &mut AgentEnd<C>) -> Result<()> {
        end.flush().await?;
        end.transport.send(ToAri::Tags(self.0)).await
    }
}

/// All four steps, for records in which the agent has no field.
pub(crate) async fn seal<C: Channel>(
    end: &mut AgentEnd<C>,
    sealer: &mut Sealer<EvaluatorWire>,
    drafts: &[Draft],
) -> Result<()> {
    evaluate(end, sealer, drafts, |_| None).await?.check(&end.engine, sealer)?.send(end).await
}

/// The OTs of all four steps.
async fn demand(sealer: &Sealer<EvaluatorWire>, drafts: &[Draft]) -> Result<Demand> {
    let mut gates = Garbling::default();
    let [agent, ari] = [Owner::Agent, Owner::Ari].map(|owner| input_bits(drafts, owner));
    let inputs = [agent, ari].map(|count| vec![(); count]);
    let reported = sealer.outline().encrypt(&mut gates, drafts, inputs).await?.shown_to(Owner::Ari);
    Ok(gates.demand() + cost::evaluator_bits(agent + reported.len()) + cost::garbler_bits(ari))
}
