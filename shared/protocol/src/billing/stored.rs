//! Bindings and evidence as bytes: a byte for the format, then postcard.

use serde::de::DeserializeOwned;

use super::{Binding, Claim, Evidence};
use crate::encoding::encode;
use crate::{Code, Error, Result};

const BINDING: u8 = 1;

/// The formats of evidence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    /// One window, in which the last occurrence of a key counts even if its value is empty.
    First,
    /// A stream may have a second window, and its empty values are skipped.
    Current,
}

impl Binding {
    /// The stored form.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode(&(BINDING, self))
    }

    /// Reads the stored form.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        const WHAT: &str = "a call's binding";
        match bytes {
            [BINDING, rest @ ..] => decode(rest, WHAT),
            _ => Err(unknown(WHAT)),
        }
    }
}

impl Evidence {
    /// The stored form, which receipts hash and carry.
    pub fn to_bytes(&self) -> Vec<u8> {
        let Self { format, binding, claim, excerpt } = self;
        let Claim { trailers, reply, window, .. } = claim;
        match format {
            Format::First => encode(&(1u8, binding, trailers, reply, window, excerpt)),
            Format::Current => encode(&(2u8, binding, claim, excerpt)),
        }
    }

    /// Reads the stored form.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        const WHAT: &str = "a receipt's evidence";
        match bytes {
            [1, rest @ ..] => {
                let (binding, trailers, reply, window, excerpt) = decode(rest, WHAT)?;
                let claim =
                    Claim { trailers, reply, window, start: None, error: None, chain: None };
                Ok(Self { format: Format::First, binding, claim, excerpt })
            }
            [2, rest @ ..] => {
                let (binding, claim, excerpt) = decode(rest, WHAT)?;
                Ok(Self { format: Format::Current, binding, claim, excerpt })
            }
            _ => Err(unknown(WHAT)),
        }
    }
}

fn decode<T: DeserializeOwned>(bytes: &[u8], what: &str) -> Result<T> {
    postcard::from_bytes(bytes)
        .map_err(|_| Error::new(Code::InvalidRequest, format!("{what} is damaged")))
}

fn unknown(what: &str) -> Error {
    let message = format!("{what} is of a format that this release does not know");
    Error::new(Code::InvalidRequest, message)
}
