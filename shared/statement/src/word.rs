//! The EVM's unit of data.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A `uint256`, most significant byte first. In JSON it is `0x` and 64 hexadecimal digits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Word(pub [u8; 32]);

impl Word {
    /// The number that up to 32 `bytes` spell, least significant first.
    pub fn from_le_bytes(bytes: &[u8]) -> Self {
        let mut word = [0; 32];
        word.iter_mut().rev().zip(bytes).for_each(|(to, &from)| *to = from);
        Self(word)
    }
}

impl Serialize for Word {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&format!("0x{}", hex::encode(self.0)))
    }
}

impl<'de> Deserialize<'de> for Word {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (text, mut word) = (String::deserialize(deserializer)?, [0; 32]);
        let digits = text.strip_prefix("0x").unwrap_or_default();
        hex::decode_to_slice(digits, &mut word)
            .map_err(|_| D::Error::custom("expected 0x and 64 hexadecimal digits"))?;
        Ok(Self(word))
    }
}
