//! Products in GF(2¹²⁸) by carry-less multiplication, with one, two or four elements in a register.

macro_rules! backend {
    ($name:ident, $features:literal, $vector:ident, $clmul:ident, $xor:ident, $unpack:ident) => {
        pub(super) mod $name {
            use std::arch::x86_64::{$clmul, $unpack, $vector, $xor};

            use bytemuck::{Zeroable, cast};

            use crate::Block;

            const LANES: usize = size_of::<$vector>() / size_of::<Block>();
            type Lanes = [Block; LANES];

            /// The coefficients of 1, x⁶⁴ and x¹²⁸ in each lane's product.
            #[inline]
            #[target_feature(enable = $features)]
            fn product(x: Lanes, y: Lanes) -> [$vector; 3] {
                let (x, y) = (cast(x), cast(y));
                let middle = $xor($clmul(x, y, 0x01), $clmul(x, y, 0x10));
                [$clmul(x, y, 0x00), middle, $clmul(x, y, 0x11)]
            }

            /// Horner's rule in x⁶⁴. What leaves a lane comes back times x¹²⁸, which is 0x87.
            #[inline]
            #[target_feature(enable = $features)]
            fn reduce([low, middle, high]: [$vector; 3]) -> Lanes {
                let (zero, overflow) = (Zeroable::zeroed(), cast([Block::new(0x87); LANES]));
                let shift = |v| $xor($unpack(zero, v), $clmul(v, overflow, 0x01));
                cast($xor(low, shift($xor(middle, shift(high)))))
            }

            #[inline]
            fn padded(rest: &[Block]) -> Lanes {
                std::array::from_fn(|i| rest.get(i).copied().unwrap_or_default())
            }

            #[target_feature(enable = $features)]
            pub fn dot(xs: &[Block], ys: &[Block]) -> Block {
                let len = xs.len().min(ys.len());
                let ((xs, x_rest), (ys, y_rest)) = (xs[..len].as_chunks(), ys[..len].as_chunks());
                let mut sums = product(padded(x_rest), padded(y_rest));
                for (&x, &y) in xs.iter().zip(ys) {
                    let terms = product(x, y);
                    for i in 0..3 {
                        sums[i] = $xor(sums[i], terms[i]);
                    }
                }
                reduce(sums).into_iter().sum()
            }

            #[target_feature(enable = $features)]
            pub fn multiply(xs: &mut [Block], ys: &[Block]) {
                let (ys, y_rest) = ys[..xs.len()].as_chunks();
                let (xs, x_rest) = xs.as_chunks_mut();
                for (x, &y) in xs.iter_mut().zip(ys) {
                    *x = reduce(product(*x, y));
                }
                let last = reduce(product(padded(x_rest), padded(y_rest)));
                x_rest.copy_from_slice(&last[..x_rest.len()]);
            }
        }
    };
}

backend!(xmm, "pclmulqdq", __m128i, _mm_clmulepi64_si128, _mm_xor_si128, _mm_unpacklo_epi64);
backend!(
    ymm,
    "vpclmulqdq,avx2",
    __m256i,
    _mm256_clmulepi64_epi128,
    _mm256_xor_si256,
    _mm256_unpacklo_epi64
);
backend!(
    zmm,
    "vpclmulqdq,avx512f",
    __m512i,
    _mm512_clmulepi64_epi128,
    _mm512_xor_si512,
    _mm512_unpacklo_epi64
);
