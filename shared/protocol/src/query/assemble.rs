//! Joins a layout's segments without showing where one ends and the next begins.

use ari_circuit::rotate::Slide;
use ari_circuit::{Backend, Byte, FieldCheck, decimal, hpack, word};
use ari_template::{Layout, Numeral, Owner, Segment, plan};

use crate::Result;
use crate::party::Party;

type Bit<P> = <<P as Party>::Backend as Backend>::Bit;

/// Whether all of each side's fields are of their kinds. Neither depends on the other side's
/// fields, so showing one gives away nothing of those.
pub(crate) struct Verdicts<Bit> {
    pub agent: Bit,
    pub ari: Bit,
}

impl<Bit> Verdicts<Bit> {
    pub fn new<B: Backend<Bit = Bit>>(b: &B) -> Self {
        Self { agent: b.constant(true), ari: b.constant(true) }
    }
}

/// A segment, or several that have been joined: content, then zeros.
struct Run<Bit> {
    bytes: Vec<[Bit; 8]>,
    /// The number of zeros.
    padding: Vec<Bit>,
    /// The most that there can be. With none, the length is public.
    slack: usize,
}

impl<Bit> Default for Run<Bit> {
    fn default() -> Self {
        Self { bytes: Vec::new(), padding: Vec::new(), slack: 0 }
    }
}

/// The layout's content, followed by all its padding. `inputs` yields the bytes of the agent's
/// fields and those of the ARI's.
pub(crate) async fn assemble<P: Party>(
    party: &mut P,
    layout: &Layout,
    inputs: &mut [impl Iterator<Item = [Bit<P>; 8]>; 2],
    verdicts: &mut Verdicts<Bit<P>>,
) -> Result<Vec<[Bit<P>; 8]>> {
    let pieces: Vec<_> = layout.segments.iter().map(Segment::piece).collect();
    let mut runs = Vec::with_capacity(pieces.len());
    for (segment, piece) in layout.segments.iter().zip(&pieces) {
        let mut run = Run { slack: piece.slack, ..Run::default() };
        match *segment {
            Segment::Public(ref bytes) => run.bytes = word::bytes(party.backend(), bytes),
            Segment::Private { owner, kind, size, hidden, .. } => {
                let (input, verdict) = match owner {
                    Owner::Agent => (&mut inputs[0], &mut verdicts.agent),
                    Owner::Ari => (&mut inputs[1], &mut verdicts.ari),
                };
                run.bytes.extend(input.take(size));
                let mut check = FieldCheck::new(party.backend(), kind);
                for bytes in run.bytes.chunks(FieldCheck::<Bit<P>>::STRIDE) {
                    party.step(|b| check.advance(b, bytes)).await?;
                }
                (*verdict, run.padding) = party
                    .step(|b| {
                        let (fits, padding) = check.finish(b, hidden);
                        (b.and(*verdict, fits), padding)
                    })
                    .await?;
            }
            // It counts segments that are still to come.
            Segment::Length { .. } => {}
        }
        runs.push(run);
    }

    for (i, segment) in layout.segments.iter().enumerate().rev() {
        if let &Segment::Length { ref of, numeral, size } = segment {
            let counted = &runs[of.clone()];
            (runs[i].bytes, runs[i].padding) =
                party.step(|b| write(b, &length(b, counted), numeral, size)).await?;
        }
    }

    for (i, k, _) in plan::optimal(&pieces) {
        let right = std::mem::take(&mut runs[k + 1]);
        append(party, &mut runs[i], right).await?;
    }
    Ok(runs.into_iter().next().unwrap_or_default().bytes)
}

/// The number of bytes in `runs`, without their padding.
fn length<B: Backend>(b: &B, runs: &[Run<B::Bit>]) -> Vec<B::Bit> {
    let size = runs.iter().map(|run| run.bytes.len()).sum();
    let width = word::width(size);
    runs.iter().filter(|run| run.slack > 0).fold(word::constant(b, size, width), |length, run| {
        word::subtract(b, &length, &word::resize(b, &run.padding, width))
    })
}

/// `value` in `size` bytes, and how many of those are padding.
fn write<B: Backend>(
    b: &B,
    value: &[B::Bit],
    numeral: Numeral,
    size: usize,
) -> (Vec<Byte<B>>, Vec<B::Bit>) {
    match numeral {
        Numeral::Decimal => decimal::to_string(b, value, size),
        Numeral::Hpack => hpack::to_integer(b, value, size),
        Numeral::Frame => {
            let mut bytes = word::into_bytes(&word::resize(b, value, 8 * size));
            bytes.reverse();
            (bytes, Vec::new())
        }
    }
}

async fn append<P: Party>(party: &mut P, left: &mut Run<Bit<P>>, right: Run<Bit<P>>) -> Result<()> {
    if left.slack == 0 {
        // Local deterministic concatenation, LDC: only wiring.
        left.bytes.extend(right.bytes);
        left.padding = right.padding;
    } else {
        // Structure-hiding concatenation, SHC: the right side slides over the left side's padding.
        let len = right.bytes.len();
        let mut slide = Slide::new(right.bytes, left.slack);
        for bit in word::resize(party.backend(), &left.padding, word::width(left.slack)) {
            party.step(|b| slide.stage(b, bit)).await?;
        }
        slide.append_to(party.backend(), &mut left.bytes, len);
        if right.slack > 0 {
            let width = word::width(left.slack + right.slack);
            let wide = |b: &_, padding| word::resize(b, padding, width);
            left.padding = party
                .step(|b| word::add(b, &wide(b, &left.padding), &wide(b, &right.padding)))
                .await?;
        }
    }
    left.slack += right.slack;
    Ok(())
}

/// What the circuit makes of the agent's `fields`, whether or not they are of their kinds.
#[cfg(test)]
pub(crate) fn in_the_clear(layout: &Layout, fields: &[bool]) -> Vec<u8> {
    let mut b = ari_circuit::Plain::default();
    let mut inputs = [word::into_bytes(fields), Vec::new()].map(Vec::into_iter);
    let mut verdicts = Verdicts::new(&b);
    let record =
        futures_util::FutureExt::now_or_never(assemble(&mut b, layout, &mut inputs, &mut verdicts));
    ari_circuit::from_bits(record.unwrap().unwrap().as_flattened())
}

#[cfg(test)]
mod tests {
    use ari_circuit::{Kind, Plain, from_bits, to_bits};
    use futures_util::FutureExt;
    use rand::{RngExt, SeedableRng};

    use super::*;

    impl Party for Plain {
        type Backend = Self;

        fn backend(&self) -> &Self {
            self
        }

        async fn step<T>(&mut self, circuit: impl FnOnce(&Self) -> T) -> Result<T> {
            Ok(circuit(self))
        }
    }

    #[test]
    fn every_length_is_written_as_hpack_writes_it() {
        let b = Plain::default();
        for value in 0..=ari_template::MAX_JOINT_REQUEST {
            let mut expected = Vec::new();
            ari_tls::http2::hpack::integer(&mut expected, 0, 7, value);
            assert_eq!(Numeral::Hpack.write(value), expected);
            for size in expected.len()..=3 {
                let bits = word::constant(&b, value, word::width(value));
                let (bytes, blanks) = write(&b, &bits, Numeral::Hpack, size);
                assert_eq!(blanks, word::constant(&b, size - expected.len(), 2));
                let padding = vec![0; size - expected.len()];
                assert_eq!(from_bits(bytes.as_flattened()), [&expected[..], &padding].concat());
            }
        }
    }

    #[test]
    fn any_layout_and_values_assemble_to_the_plain_concatenation() {
        let mut rng = ari_mpc::Rng::seed_from_u64(1);
        for _ in 0..300 {
            let (mut segments, mut contents) = (Vec::new(), Vec::<Vec<u8>>::new());
            let mut inputs = [Vec::new(), Vec::new()];
            for _ in 0..rng.random_range(1..10) {
                let (size, hidden) = (rng.random_range(0..300), rng.random());
                let len = if hidden { rng.random_range(0..=size) } else { size };
                let content: Vec<_> = (0..len).map(|_| rng.random_range(b'a'..=b'z')).collect();
                segments.push(match rng.random_range(0..3) {
                    2 => Segment::Public(content.clone()),
                    side => {
                        inputs[side].extend(content.iter().chain(&vec![0; size - len]));
                        let owner = [Owner::Agent, Owner::Ari][side];
                        Segment::Private {
                            name: "x".into(),
                            owner,
                            kind: Kind::JsonString,
                            size,
                            hidden,
                        }
                    }
                });
                contents.push(content);
            }
            // Each length counts those that came before it.
            let mut at = segments.len();
            for (numeral, size) in [(Numeral::Decimal, 4), (Numeral::Hpack, 3), (Numeral::Frame, 3)]
            {
                at = rng.random_range(0..at.max(1));
                for segment in &mut segments {
                    if let Segment::Length { of, .. } = segment {
                        *of = of.start + 1..of.end + 1;
                    }
                }
                let of = at + 1..segments.len() + 1;
                segments.insert(at, Segment::Length { of, numeral, size });
                contents.insert(at, numeral.write(contents[at..].concat().len()));
            }

            let (layout, mut b) = (Layout { segments }, Plain::default());
            let mut verdicts = Verdicts::new(&b);
            let mut inputs = inputs.map(|bytes: Vec<u8>| to_bits(&bytes).into_iter());
            let record = assemble(&mut b, &layout, &mut inputs, &mut verdicts).now_or_never();
            let mut expected = contents.concat();
            expected.resize(layout.size(), 0);
            assert_eq!(from_bits(record.unwrap().unwrap().as_flattened()), expected);
            assert!(verdicts.agent && verdicts.ari);
        }
    }
}
