//! A proving key as a file: a line that names the format, a line of JSON with the parameters, and
//! the points, uncompressed, as arkworks writes them.

use std::io::{self, BufRead, Read, Write};

use ari_statement::Parameters;
use ark_groth16::VerifyingKey;
use ark_serialize::{CanonicalDeserialize, CanonicalSerialize, SerializationError};

use super::{Powers, ProvingKey};
use crate::{Error, Result};

const FORMAT: &str = "TrustedARI proving key 1\n";

/// The longest line, and the most points in a list. No circuit comes near either.
const MAX_LINE: u64 = 1 << 14;
const MAX_POINTS: u64 = 1 << 22;

impl ProvingKey {
    /// Writes the key.
    pub fn write(&self, mut file: impl Write) -> io::Result<()> {
        writeln!(file, "{FORMAT}{}", serde_json::to_string(&self.parameters)?)?;
        let Powers { g1, tau, vanishing } = &self.powers;
        let points = (self.groth16.serialize_uncompressed(&mut file))
            .and_then(|()| g1.serialize_uncompressed(&mut file))
            .and_then(|()| (*tau, *vanishing).serialize_uncompressed(&mut file));
        points.map_err(io::Error::other)?;
        file.flush()
    }

    /// Reads a key. Whether its points are even on their curves is left to [`check`](Self::check).
    pub fn read(mut file: impl BufRead) -> Result<Self> {
        let mut line = || {
            let mut line = String::new();
            file.by_ref().take(MAX_LINE).read_line(&mut line).map(|_| line).unwrap_or_default()
        };
        if line() != FORMAT {
            return Err(malformed("its first line is not that of format 1"));
        }
        let parameters: Parameters = serde_json::from_str(&line()).map_err(malformed)?;
        parameters.check().map_err(malformed)?;

        let mut points = Points(file);
        let vk = VerifyingKey {
            alpha_g1: points.one()?,
            beta_g2: points.one()?,
            gamma_g2: points.one()?,
            delta_g2: points.one()?,
            gamma_abc_g1: points.list()?,
        };
        let groth16 = ark_groth16::ProvingKey {
            vk,
            beta_g1: points.one()?,
            delta_g1: points.one()?,
            a_query: points.list()?,
            b_g1_query: points.list()?,
            b_g2_query: points.list()?,
            h_query: points.list()?,
            l_query: points.list()?,
        };
        let powers = Powers { g1: points.list()?, tau: points.one()?, vanishing: points.one()? };
        Ok(Self { parameters, groth16, powers })
    }
}

/// Reads as arkworks does, but takes no length on trust.
struct Points<R>(R);

impl<R: Read> Points<R> {
    fn one<T: CanonicalDeserialize>(&mut self) -> Result<T> {
        T::deserialize_uncompressed_unchecked(&mut self.0).map_err(|error| match error {
            SerializationError::IoError(_) => malformed("it is cut short"),
            _ => malformed("a point is damaged"),
        })
    }

    fn list<T: CanonicalDeserialize>(&mut self) -> Result<Vec<T>> {
        match self.one()? {
            len @ ..=MAX_POINTS => (0..len).map(|_| self.one()).collect(),
            _ => Err(malformed("a list of points is too long")),
        }
    }
}

fn malformed(cause: impl ToString) -> Error {
    Error::Malformed(cause.to_string())
}
