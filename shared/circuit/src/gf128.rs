//! GHASH's field: GF(2¹²⁸) modulo x¹²⁸ + x⁷ + x² + x + 1. Wire `i` is the coefficient of xⁱ.

use std::sync::LazyLock;

use crate::Backend;
use crate::backend::Netlist;

const BITS: usize = 128;

/// The product, in 3⁷ = 2,187 AND gates, all of one depth.
pub fn multiply<B: Backend>(b: &B, x: &[B::Bit], y: &[B::Bit]) -> Vec<B::Bit> {
    static MULTIPLY: LazyLock<Netlist> = LazyLock::new(|| {
        Netlist::record(2 * BITS, |b, xy| reduce(b, karatsuba(b, &xy[..BITS], &xy[BITS..])))
    });
    b.replay(&MULTIPLY, &[x, y].concat())
}

/// The square, which is linear.
pub fn square<B: Backend>(b: &B, x: &[B::Bit]) -> Vec<B::Bit> {
    reduce(b, x.iter().flat_map(|&bit| [bit, b.constant(false)]).collect())
}

/// The product of two polynomials whose common length is a power of two, in twice that length.
fn karatsuba<B: Backend>(b: &B, x: &[B::Bit], y: &[B::Bit]) -> Vec<B::Bit> {
    let half = x.len() / 2;
    if half == 0 {
        return vec![b.and(x[0], y[0]), b.constant(false)];
    }
    let fold = |v: &[B::Bit]| (0..half).map(|i| b.xor(v[i], v[half + i])).collect::<Vec<_>>();
    let (low, high) = (karatsuba(b, &x[..half], &y[..half]), karatsuba(b, &x[half..], &y[half..]));
    let both = karatsuba(b, &fold(x), &fold(y));
    let mut product = [&low[..], &high].concat();
    for i in 0..2 * half {
        product[half + i] = b.xor(product[half + i], b.xor(both[i], b.xor(low[i], high[i])));
    }
    product
}

fn reduce<B: Backend>(b: &B, mut wide: Vec<B::Bit>) -> Vec<B::Bit> {
    for i in (BITS..wide.len()).rev() {
        for tap in [0, 1, 2, 7] {
            wide[i - BITS + tap] = b.xor(wide[i - BITS + tap], wide[i]);
        }
    }
    wide.truncate(BITS);
    wide
}
