//! The AES S-box as a table, in 35 constraints.
//!
//! Each of the table's sixteen rows is a multilinear polynomial of the input's low four bits, and so
//! is linear in their eleven products. The high four bits pick a row by fifteen selections. The last
//! nine constraints split the result into bits.

use std::array;
use std::sync::LazyLock;

use ari_circuit::aes::sbox;
use ari_circuit::{Backend, Plain, from_bits};
use ark_bn254::Fr;

use super::system::Linear;
use super::wires::{Wire, Wires};

/// For each row, the coefficient of each product. Product `m` is of the bits that are set in `m`.
static ROWS: LazyLock<[[Fr; 16]; 16]> = LazyLock::new(|| {
    let b = Plain::default();
    let image = |x: usize| from_bits(&sbox::circuit(&b, b.byte(x as u8)))[0];
    array::from_fn(|high| {
        // Möbius inversion takes a function's values to its coefficients.
        let mut row = array::from_fn(|low| Fr::from(image(16 * high + low)));
        for bit in [1, 2, 4, 8] {
            (0..16).filter(|m| m & bit != 0).for_each(|m| row[m] -= row[m ^ bit]);
        }
        row
    })
});

pub fn substitute(wires: &mut Wires, byte: [Wire; 8]) -> [Wire; 8] {
    let bits = byte.map(|wire| wires.linear(wire));
    let (low, high) = bits.split_at(4);
    let system = &mut wires.system;

    let mut products = vec![Linear::constant(1)];
    for bit in low {
        let earlier = products[1..].to_vec();
        products.push(bit.clone());
        for product in earlier {
            products.push(Linear::of(system.multiply_add(product, bit.clone(), Linear::default())));
        }
    }
    let row = |row: &[Fr; 16]| products.iter().zip(row).map(|(x, &k)| x.clone() * k).sum();
    let mut rows: Vec<Linear> = ROWS.iter().map(row).collect();
    for bit in high {
        let pick = |pair: &[Linear]| system.select(bit.clone(), pair[1].clone(), pair[0].clone());
        rows = rows.chunks(2).map(pick).collect();
    }
    wires.unpack(rows.remove(0), 1)[0]
}
