//! Randomness from the operating system.

/// `N` random bytes.
pub(crate) fn bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system provides randomness");
    bytes
}

/// An identifier of `N` random bytes, such as `call_03f2…`.
pub(crate) fn id<const N: usize>(prefix: &str) -> String {
    format!("{prefix}_{}", hex::encode(bytes::<N>()))
}
