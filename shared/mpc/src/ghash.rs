//! GHASH (NIST SP 800-38D) on additive shares of the powers of its key H.
//!
//! Zhang, Maram, Malvai, Goldfeder and Juels, "DECO", with the conversions of Yu, Chow, Chung and
//! Liu, "Efficient Secure Two-Party Exponentiation". The evaluator learns `rH` for an `r` of the
//! garbler's, and raises it to each power. One product with `r⁻ᵏ` then shares `Hᵏ`. Only odd powers
//! need that, since squaring is linear. Neither side learns H.

use ari_circuit::aes::State;
use zeroize::ZeroizeOnDrop;

use crate::ole::Field;
use crate::parcel::Mail;
use crate::{Block, Evaluator, Garbler, field};

impl Field for Block {
    fn plus(self, other: Self) -> Self {
        self ^ other
    }

    fn minus(self, other: Self) -> Self {
        self ^ other
    }

    fn times(self, bit: bool) -> Self {
        Block::times(self, bit)
    }

    fn double(self) -> Self {
        Block::double(self)
    }

    fn from_pad(pad: Block) -> Self {
        pad
    }

    fn write(self, mail: &mut Mail) {
        mail.write_block(self);
    }

    fn read(mail: &mut Mail) -> Self {
        mail.read_block()
    }
}

/// GCM puts the coefficient of x⁰ in the top bit of the first byte.
fn coefficients(block: &State<Block>) -> Vec<Block> {
    block.iter().flat_map(|byte| byte.iter().rev().copied()).collect()
}

/// One side's shares of H, H², H³ and so on.
#[derive(ZeroizeOnDrop)]
pub struct Powers {
    /// This side's factor of H: `r⁻¹` or `rH`.
    factor: Block,
    shares: Vec<Block>,
}

/// The wires on which the evaluator has input more powers of its factor.
pub struct Pending(Vec<Vec<Block>>, usize);

impl Powers {
    /// The garbler's start, from the wires of H.
    pub fn garbler(g: &Garbler, key: &State<Block>) -> Self {
        let r = Block::random(&mut g.state.borrow_mut().rng);
        g.scale(&coefficients(key), r).write(&mut g.state.borrow_mut().mail);
        Self { factor: r.invert(), shares: Vec::new() }
    }

    /// The evaluator's start, from the wires of H.
    pub fn evaluator(e: &Evaluator, key: &State<Block>) -> Self {
        let share: Block = e.scale(&coefficients(key));
        let product = share ^ e.state.borrow_mut().mail.read_block();
        Self { factor: product, shares: Vec::new() }
    }

    /// How many powers hash one block of associated data, `len` bytes, and their lengths.
    fn needed(len: usize) -> usize {
        len.div_ceil(16) + 2
    }

    /// The odd powers of this side's factor that have no shares yet, for messages of `len` bytes.
    fn missing(&self, len: usize) -> impl Iterator<Item = Block> + use<> {
        let square = self.factor.mul(self.factor);
        let odd = std::iter::successors(Some(self.factor), move |power| Some(power.mul(square)));
        odd.take(Self::needed(len).div_ceil(2)).skip(self.shares.len().div_ceil(2))
    }

    fn append(&mut self, odd_shares: Vec<Block>, len: usize) {
        let mut odd_shares = odd_shares.into_iter();
        for k in self.shares.len() + 1..=Self::needed(len) {
            let half = k.is_multiple_of(2).then(|| self.shares[k / 2 - 1]);
            self.shares.extend(half.map(|h| h.mul(h)).or_else(|| odd_shares.next()));
        }
    }

    /// The evaluator's first step towards messages of `len` bytes.
    pub fn request(&self, e: &Evaluator, len: usize) -> Pending {
        let bits = |power: Block| (0..128).map(|i| power.bits() >> i & 1 == 1).collect::<Vec<_>>();
        Pending(self.missing(len).map(|power| e.input(&bits(power))).collect(), len)
    }

    /// The garbler's answer to [`request`](Self::request).
    pub fn serve(&mut self, g: &Garbler, len: usize) {
        let shares = self.missing(len).map(|power| g.scale(&g.peer_input(128), power));
        self.append(shares.collect(), len);
    }

    /// The evaluator's last step.
    pub fn accept(&mut self, e: &Evaluator, Pending(wires, len): Pending) {
        self.append(wires.iter().map(|wires| e.scale(wires)).collect(), len);
    }

    /// This side's share of a tag. `pad` is the wires of the encrypted first counter block, and is
    /// taken by value: two tags under one pad would give H away.
    pub fn tag(&self, pad: State<Block>, associated: &[u8], ciphertext: &[u8]) -> [u8; 16] {
        let lengths = [associated, ciphertext].map(|part| (8 * part.len() as u64).to_be_bytes());
        let parts = [associated, ciphertext, lengths.as_flattened()];
        let blocks = parts.into_iter().flat_map(|part| part.chunks(16)).map(|chunk| {
            let mut bytes = [0; 16];
            bytes[..chunk.len()].copy_from_slice(chunk);
            Block::new(u128::from_be_bytes(bytes).reverse_bits())
        });
        let blocks: Vec<_> = blocks.rev().collect();
        let hash = field::dot(&blocks, &self.shares[..blocks.len()]).bits().reverse_bits();
        let pad = coefficients(&pad).iter().fold(0, |pad, w| pad << 1 | u128::from(w.colour()));
        (hash ^ pad).to_be_bytes()
    }
}
