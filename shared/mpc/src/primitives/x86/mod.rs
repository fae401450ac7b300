//! The widest instructions that the processor has, chosen at run time. For AES, the `aes` crate
//! makes that choice.
//!
//! The backends are safe code. All that is unsafe is to call one on a processor that lacks its
//! features, and those calls are all here.
#![allow(unsafe_code, reason = "calls functions that need CPU features, after detecting them")]

#[deny(unsafe_code)]
mod chacha;
#[deny(unsafe_code)]
mod clmul;

use std::is_x86_feature_detected as has;
use std::sync::LazyLock;

use crate::Block;
use crate::primitives::chacha::Seed;

/// Fills `stream` as [`prg::fill`](crate::primitives::prg::fill) does, if the processor has AVX-512.
#[inline]
pub(crate) fn chacha(seed: Seed, number: u64, stream: &mut [Block]) -> Option<()> {
    // SAFETY: the one feature that it needs has just been detected.
    has!("avx512f").then(|| unsafe { chacha::fill(seed, number, stream) })
}

/// Arithmetic in the [field](crate::primitives::field), at a width that this processor has.
#[derive(Clone, Copy)]
pub(crate) struct Clmul {
    dot: unsafe fn(&[Block], &[Block]) -> Block,
    multiply: unsafe fn(&mut [Block], &[Block]),
}

impl Clmul {
    /// Each width whose features are detected, the widest first. Nothing else makes a `Clmul`.
    pub fn all() -> impl Iterator<Item = Self> {
        use clmul::{xmm, ymm, zmm};
        let wide = has!("vpclmulqdq");
        let widths = [
            (wide && has!("avx512f")).then_some(Self { dot: zmm::dot, multiply: zmm::multiply }),
            (wide && has!("avx2")).then_some(Self { dot: ymm::dot, multiply: ymm::multiply }),
            has!("pclmulqdq").then_some(Self { dot: xmm::dot, multiply: xmm::multiply }),
        ];
        widths.into_iter().flatten()
    }

    #[inline]
    pub fn widest() -> Option<Self> {
        static WIDEST: LazyLock<Option<Clmul>> = LazyLock::new(|| Clmul::all().next());
        *WIDEST
    }

    #[inline]
    pub fn dot(self, xs: &[Block], ys: &[Block]) -> Block {
        // SAFETY: `all` has detected the function's features.
        unsafe { (self.dot)(xs, ys) }
    }

    #[inline]
    pub fn multiply(self, xs: &mut [Block], ys: &[Block]) {
        // SAFETY: as above.
        unsafe { (self.multiply)(xs, ys) }
    }
}
