//! Moving bytes by a hidden distance: the paper's blind rotate.

use crate::{Backend, Byte, word};

/// A blind rotate that slides bytes to the left, into the padding of what precedes them.
///
/// This is the costly half of structure-hiding concatenation. It goes one bit of the distance at a
/// time, so that a caller can stream each stage. Short moves come first: the bytes then cover
/// little more than their own length until the last stages, and known zeros cost nothing.
pub struct Slide<Bit> {
    bytes: Vec<[Bit; 8]>,
    /// The length that `bytes` can grow to.
    limit: usize,
    stride: usize,
}

impl<Bit: Copy> Slide<Bit> {
    /// Prepares to move `bytes` left by at most `room`.
    pub fn new(bytes: Vec<[Bit; 8]>, room: usize) -> Self {
        Self { limit: bytes.len() + room, bytes, stride: 1 }
    }

    /// Applies the next bit of the distance, starting from the least significant.
    pub fn stage<B: Backend<Bit = Bit>>(&mut self, b: &B, bit: Bit) {
        let moved = word::into_bytes(&word::mask(b, bit, self.bytes.as_flattened()));
        let mut next = vec![b.byte(0); self.bytes.len() + self.stride];
        for (i, (&byte, moved)) in self.bytes.iter().zip(moved).enumerate() {
            next[i] = word::xor(b, next[i], moved);
            next[i + self.stride] = word::xor(b, byte, moved);
        }
        next.drain(..next.len().saturating_sub(self.limit));
        self.bytes = next;
        self.stride *= 2;
    }

    /// Appends the moved bytes to `left`, whose zero padding they now overlap.
    pub fn append_to<B: Backend<Bit = Bit>>(self, b: &B, left: &mut Vec<[Bit; 8]>, len: usize) {
        left.resize(left.len() + len, b.byte(0));
        for (byte, moved) in left.iter_mut().rev().zip(self.bytes.into_iter().rev()) {
            *byte = word::xor(b, *byte, moved);
        }
    }
}

/// The `len` bytes that start at the hidden offset `at`, with zeros beyond the end.
///
/// Long moves come first here, since each then halves what is left to choose from.
pub fn excerpt<B: Backend>(b: &B, bytes: &[Byte<B>], at: &[B::Bit], len: usize) -> Vec<Byte<B>> {
    let mut bytes = bytes.to_vec();
    for (i, &bit) in at.iter().enumerate().rev() {
        let stride = 1 << i;
        let kept = (len + stride - 1).min(bytes.len());
        bytes.resize(kept + stride, b.byte(0));
        let (moved, unmoved) = (bytes[stride..].as_flattened(), bytes[..kept].as_flattened());
        bytes = word::into_bytes(&word::select(b, bit, moved, unmoved));
    }
    bytes.resize(len, b.byte(0));
    bytes
}

/// [`excerpt`] for a backend that holds a byte in one element. `select` gives its second argument
/// where the bit is set, and otherwise its third.
pub fn excerpt_of<T: Clone, Bit: Copy>(
    mut items: Vec<T>,
    zero: T,
    at: &[Bit],
    len: usize,
    mut select: impl FnMut(Bit, T, T) -> T,
) -> Vec<T> {
    for (stage, &bit) in at.iter().enumerate().rev() {
        let stride = 1 << stage;
        let kept = (len + stride - 1).min(items.len());
        items.resize(kept + stride, zero.clone());
        items =
            (0..kept).map(|i| select(bit, items[i + stride].clone(), items[i].clone())).collect();
    }
    items.resize(len, zero);
    items
}

/// Moves the items at `picks`, which ascend, to the front, none by more than `furthest`. `select`
/// is given each switch of the network, the item to take if it is set, and the item to keep.
///
/// Each stage moves the picked items left by one bit of their distances, lowest first. Distances
/// never decrease along the picks, so neither does what is left of them, and no two items ever meet.
pub fn compact<T: Clone>(
    items: &mut [T],
    picks: &[u32],
    furthest: usize,
    mut select: impl FnMut(bool, T, T) -> T,
) {
    for stage in 0..word::width(furthest) {
        let stride = 1 << stage;
        let mut arrives = vec![false; items.len()];
        for (place, &pick) in picks.iter().enumerate() {
            let distance = pick as usize - place;
            if distance & stride != 0 {
                arrives[pick as usize - distance % (2 * stride)] = true;
            }
        }
        for i in 0..items.len() - stride {
            items[i] = select(arrives[i], items[i + stride].clone(), items[i].clone());
        }
    }
}
