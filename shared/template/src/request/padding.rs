//! The public sizes to which private values are padded.
//!
//! The buckets are 16, every multiple of 32 up to 256, and then eight evenly spaced sizes for each
//! doubling, so that padding adds less than an eighth to anything large.

/// The smallest bucket that holds `length` bytes.
pub fn bucket(length: usize) -> usize {
    if length <= 16 {
        return 16;
    }
    let step = (1 << (length - 1).ilog2() >> 3).max(32);
    length.checked_next_multiple_of(step).unwrap_or(usize::MAX)
}

/// The size of a field of `length` bytes. Its `bound` counts as the last bucket.
pub fn padded(length: usize, bound: usize) -> usize {
    bucket(length).min(bound)
}
