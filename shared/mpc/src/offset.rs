//! A connection's two offsets, as types. Their values are in [`mac`](crate::mac).

/// Names one of a connection's two offsets.
pub trait Offset: Copy + Default + 'static {
    /// Keeps the challenges of the two directions apart.
    const NAME: &'static str;
}

/// The garbler's offset Δ. It separates a wire's two labels, and authenticates the evaluator's bits.
#[derive(Clone, Copy, Default)]
pub struct Delta;

/// The evaluator's offset Γ. It authenticates the garbler's bits, its masks above all.
#[derive(Clone, Copy, Default)]
pub struct Gamma;

impl Offset for Delta {
    const NAME: &'static str = "Δ";
}

impl Offset for Gamma {
    const NAME: &'static str = "Γ";
}
