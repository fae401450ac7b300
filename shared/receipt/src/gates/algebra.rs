//! The arithmetic that constraints are written in, so that each is written once.
//!
//! plonky2 evaluates a gate in three ways: the prover in the base field, the verifier in its
//! extension, and a recursive verifier in a circuit.

use std::cell::RefCell;

use plonky2::field::extension::quadratic::QuadraticExtension;
use plonky2::field::types::Field;
use plonky2::iop::ext_target::ExtensionTarget;
use plonky2::plonk::circuit_builder::CircuitBuilder;

use crate::config::{D, F};

pub trait Algebra {
    type Value: Copy;

    fn constant(&self, value: u8) -> Self::Value;
    fn add(&self, x: Self::Value, y: Self::Value) -> Self::Value;
    fn sub(&self, x: Self::Value, y: Self::Value) -> Self::Value;
    fn mul(&self, x: Self::Value, y: Self::Value) -> Self::Value;

    /// The sum of `values`, each times its weight.
    fn weigh<const N: usize>(&self, weights: &[u8; N], values: &[Self::Value; N]) -> Self::Value {
        let terms = weights.iter().zip(values).map(|(&w, &x)| self.mul(self.constant(w), x));
        terms.fold(self.constant(0), |sum, term| self.add(sum, term))
    }

    /// The byte made of `bits`.
    fn pack(&self, bits: &[Self::Value; 8]) -> Self::Value {
        self.weigh(&[1, 2, 4, 8, 16, 32, 64, 128], bits)
    }

    /// Zero exactly when `x` is a bit.
    fn not_a_bit(&self, x: Self::Value) -> Self::Value {
        self.sub(self.mul(x, x), x)
    }
}

pub struct Base;
pub struct Extension;
pub struct Recursive<'b>(pub RefCell<&'b mut CircuitBuilder<F, D>>);

macro_rules! field_operations {
    ($field:ty) => {
        type Value = $field;

        fn constant(&self, value: u8) -> $field {
            <$field>::from_canonical_u8(value)
        }

        fn add(&self, x: $field, y: $field) -> $field {
            x + y
        }

        fn sub(&self, x: $field, y: $field) -> $field {
            x - y
        }

        fn mul(&self, x: $field, y: $field) -> $field {
            x * y
        }
    };
}

impl Algebra for Extension {
    field_operations!(QuadraticExtension<F>);
}

impl Algebra for Base {
    field_operations!(F);

    /// Sums the 32-bit halves apart and reduces once: WASM has no wide multiplication.
    #[inline]
    fn weigh<const N: usize>(&self, weights: &[u8; N], values: &[F; N]) -> F {
        let (mut low, mut high) = (0, 0);
        for (&weight, value) in weights.iter().zip(values) {
            low += u64::from(weight) * (value.0 & 0xffff_ffff);
            high += u64::from(weight) * (value.0 >> 32);
        }
        F::from_noncanonical_u128(u128::from(low) + (u128::from(high) << 32))
    }
}

impl Algebra for Recursive<'_> {
    type Value = ExtensionTarget<D>;

    fn constant(&self, value: u8) -> Self::Value {
        self.0.borrow_mut().constant_extension(Extension.constant(value))
    }

    fn add(&self, x: Self::Value, y: Self::Value) -> Self::Value {
        self.0.borrow_mut().add_extension(x, y)
    }

    fn sub(&self, x: Self::Value, y: Self::Value) -> Self::Value {
        self.0.borrow_mut().sub_extension(x, y)
    }

    fn mul(&self, x: Self::Value, y: Self::Value) -> Self::Value {
        self.0.borrow_mut().mul_extension(x, y)
    }
}
