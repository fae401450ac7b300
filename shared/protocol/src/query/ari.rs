//! The ARI's half of the joint lane.

use ari_template::Owner;
use ari_tls::record;

use super::{Draft, MAX_PREPARED, Sealer, input, input_bits, longest};
use crate::party::{AriEnd, Party, Upstream};
use crate::wire::ToAri;
use crate::{Channel, Code, Error, Result};

/// Makes the pads and hash powers of a next record of `len` bytes.
pub(crate) async fn prepare<C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    sealer: &mut Sealer,
    len: usize,
) -> Result<()> {
    if len > MAX_PREPARED || sealer.is_prepared(len) {
        return Err(Error::tampered("the agent asked for pads that it has, or for too many"));
    }
    end.fetch().await?;
    end.step(|g| sealer.powers.serve(g, len)).await?;
    sealer.make_pads(end, len).await
}

/// Encrypts records together with the agent, and gives them as they go on the wire.
pub(crate) async fn seal<'a, C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    sealer: &mut Sealer,
    drafts: &[Draft],
    value: impl Fn(&str) -> Option<&'a [u8]>,
) -> Result<Vec<u8>> {
    // 1. The inputs.
    let values = input(drafts, Owner::Ari, value)?;
    end.fetch().await?;
    let theirs = end.engine.peer_input(input_bits(drafts, Owner::Agent));
    sealer.powers.serve(&end.engine, longest(drafts));
    let own = end.step(|g| g.input(&values)).await?;

    // 2. The circuit.
    let has_fields = !theirs.is_empty();
    let (records, verdicts) = sealer.encrypt(end, drafts, [theirs, own]).await?;

    // 3. The verdicts.
    end.engine.reveal(&[verdicts.ari]);
    if has_fields {
        end.engine.reveal(&[verdicts.agent]);
        end.exchange().await?;
        if end.engine.output(&[verdicts.agent])? != [true] {
            let message = "a field of the agent's is not of its kind, or is not padded with zeros";
            return Err(Error::new(Code::InvalidRequest, message));
        }
    }

    // 4. The ciphertext and the tags.
    records.iter().for_each(|record| end.reveal(&record.ciphertext));
    end.exchange().await?;
    let tags = match end.recv().await? {
        ToAri::Tags(tags) if tags.len() == records.len() => tags,
        _ => return Err(Error::unexpected("a share of each tag")),
    };
    let mut wire = Vec::new();
    for (record, their_share) in records.into_iter().zip(tags) {
        let ciphertext = end.output(&record.ciphertext)?;
        wire.extend(record::header(ciphertext.len()));
        wire.extend(&ciphertext);
        wire.extend(sealer.tag(record, &ciphertext).iter().zip(their_share).map(|(x, y)| x ^ y));
    }
    end.engine.settle()?;
    Ok(wire)
}
