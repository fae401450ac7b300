//! Oblivious linear evaluation: Gilboa, "Two Party RSA Key Generation".
//!
//! Given wires that spell a field element `x`, and a factor `a` of the garbler's, the two sides get
//! additive shares of `a·x`. The wires' labels are the OTs. The evaluator only receives, so all it
//! can choose is `x`; and if `x` came out of a circuit, not even that.

use crate::hash::Domain;
use crate::parcel::Mail;
use crate::{Block, Evaluator, Garbler};

/// A field in which wire `i` weighs [`double`](Field::double) applied `i` times to one.
pub(crate) trait Field: Copy + Default {
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    /// The product with a bit, in constant time.
    fn times(self, bit: bool) -> Self;
    fn double(self) -> Self;
    /// A pseudorandom element.
    fn from_pad(pad: Block) -> Self;
    fn write(self, mail: &mut Mail);
    fn read(mail: &mut Mail) -> Self;
}

impl Garbler {
    /// The garbler's share of `factor` times the wires' value.
    pub(crate) fn scale<F: Field>(&self, wires: &[Block], mut factor: F) -> F {
        let state = &mut *self.state.borrow_mut();
        // Each wire's two labels, ordered by colour. That of colour zero means the wire's own colour.
        let by_colour =
            |&wire: &Block| [false, true].map(|c| wire ^ self.delta.times(wire.colour() ^ c));
        let mut pads: Vec<_> = wires.iter().map(by_colour).collect();
        state.hash.hash(Domain::Shares, &mut pads);

        let mut share = F::default();
        for (wire, pads) in wires.iter().zip(pads) {
            let [pad_0, pad_1] = pads.map(F::from_pad);
            let own = factor.times(wire.colour()).minus(pad_0);
            factor.times(!wire.colour()).minus(own).minus(pad_1).write(&mut state.mail);
            share = share.plus(own);
            factor = factor.double();
        }
        share
    }
}

impl Evaluator {
    /// The evaluator's share of the garbler's factor times the wires' value.
    pub(crate) fn scale<F: Field>(&self, wires: &[Block]) -> F {
        let state = &mut *self.state.borrow_mut();
        let mut pads: Vec<_> = wires.iter().map(|&wire| [wire]).collect();
        state.hash.hash(Domain::Shares, &mut pads);
        wires.iter().zip(pads).fold(F::default(), |share, (wire, [pad])| {
            share.plus(F::from_pad(pad)).plus(F::read(&mut state.mail).times(wire.colour()))
        })
    }
}
