//! The agent's half of the joint lane.

use ari_template::Owner;

use super::{Draft, Sealer, input, input_bits, longest};
use crate::party::{AgentEnd, Party};
use crate::wire::ToAri;
use crate::{Channel, Error, Result};

/// Has the pads and hash powers of a next record of `len` bytes made now.
pub(crate) async fn prepare<C: Channel>(
    end: &mut AgentEnd<C>,
    sealer: &mut Sealer,
    len: u16,
) -> Result<()> {
    end.link.send(ToAri::Prepare(len)).await?;
    let pending = sealer.powers.request(&end.engine, len.into());
    end.flush().await?;
    end.step(|e| sealer.powers.accept(e, pending)).await?;
    sealer.make_pads(end, len.into()).await
}

/// The message that lets the ARI complete the records. Until it leaves, nothing can be sent.
#[must_use]
pub(crate) struct Consent(pub ToAri);

/// Encrypts records together with the ARI.
pub(crate) async fn seal<'a, C: Channel>(
    end: &mut AgentEnd<C>,
    sealer: &mut Sealer,
    drafts: &[Draft],
    value: impl Fn(&str) -> Option<&'a [u8]>,
) -> Result<Consent> {
    // 1. The inputs.
    let own = end.engine.input(&input(drafts, Owner::Agent, value)?);
    let pending = sealer.powers.request(&end.engine, longest(drafts));
    end.exchange().await?;
    sealer.powers.accept(&end.engine, pending);
    let theirs = end.engine.peer_input(input_bits(drafts, Owner::Ari));

    // 2. The circuit.
    let has_fields = !own.is_empty();
    let (records, verdicts) = sealer.encrypt(end, drafts, [own, theirs]).await?;

    // 3. The verdicts.
    end.fetch().await?;
    if end.engine.decode(&[verdicts.ari]) != [true] {
        return Err(Error::tampered("a field of the ARI's is not of its kind"));
    }
    if has_fields {
        end.engine.report(&[verdicts.agent], &end.engine.decode(&[verdicts.agent]));
        end.exchange().await?;
    }

    // 4. The ciphertext and the tags.
    let tags = records.into_iter().map(|record| {
        let ciphertext = end.open(&record.ciphertext);
        sealer.tag(record, &ciphertext)
    });
    let tags = tags.collect();
    end.flush().await?;
    Ok(Consent(ToAri::Tags(tags)))
}
