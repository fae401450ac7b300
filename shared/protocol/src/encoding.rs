//! The encoding of messages, statements and stored formats.

use serde::Serialize;

/// A value in postcard.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(value).expect("every sequence here knows its length")
}
