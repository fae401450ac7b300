//! Carry-less multiplication with PCLMULQDQ.
#![allow(unsafe_code, reason = "calls a function that needs a CPU feature, after detecting it")]

use std::arch::x86_64::{
    __m128i, _mm_clmulepi64_si128, _mm_cvtsi128_si64, _mm_set_epi64x, _mm_setzero_si128,
    _mm_unpackhi_epi64, _mm_xor_si128,
};

use crate::Block;

/// The unreduced inner product, low half first, if the processor has the instruction.
#[inline]
pub(super) fn dot(xs: &[Block], ys: &[Block]) -> Option<[u128; 2]> {
    // SAFETY: the one feature that `clmul_dot` needs has just been detected.
    is_x86_feature_detected!("pclmulqdq").then(|| unsafe { clmul_dot(xs, ys) })
}

#[target_feature(enable = "pclmulqdq")]
fn clmul_dot(xs: &[Block], ys: &[Block]) -> [u128; 2] {
    let load = |block: &Block| _mm_set_epi64x((block.bits() >> 64) as i64, block.bits() as i64);
    let store = |v: __m128i| {
        let [low, high] = [v, _mm_unpackhi_epi64(v, v)].map(|v| _mm_cvtsi128_si64(v) as u64);
        u128::from(high) << 64 | u128::from(low)
    };
    let [mut low, mut middle, mut high] = [_mm_setzero_si128(); 3];
    for (x, y) in xs.iter().zip(ys) {
        let (x, y) = (load(x), load(y));
        low = _mm_xor_si128(low, _mm_clmulepi64_si128(x, y, 0x00));
        middle = _mm_xor_si128(middle, _mm_clmulepi64_si128(x, y, 0x01));
        middle = _mm_xor_si128(middle, _mm_clmulepi64_si128(x, y, 0x10));
        high = _mm_xor_si128(high, _mm_clmulepi64_si128(x, y, 0x11));
    }
    let middle = store(middle);
    [store(low) ^ middle << 64, store(high) ^ middle >> 64]
}
