//! A proof as bytes: a version, then plonky2's encoding without the public inputs.
//!
//! The circuit fixes every length but those of Merkle paths, which take one byte, so reading
//! allocates little more than the input. A proof has exactly one encoding.

use plonky2::field::extension::Extendable;
use plonky2::field::types::Field64;
use plonky2::gates::gate::GateRef;
use plonky2::hash::hash_types::RichField;
use plonky2::iop::generator::WitnessGeneratorRef;
use plonky2::plonk::circuit_data::CommonCircuitData;
use plonky2::plonk::proof::Proof;
use plonky2::util::serialization::{
    GateSerializer, IoError, IoResult, Read, WitnessGeneratorSerializer, Write,
};

use crate::config::{C, D, F};
use crate::{Error, MAX_PROOF_LEN, Result, VERSION};

pub fn encode(proof: &Proof<F, C, D>) -> Vec<u8> {
    let mut bytes = vec![VERSION];
    bytes.write_proof(proof).expect("writing to memory cannot fail");
    bytes
}

/// What is left to read of a proof, which holds no gates or generators.
pub struct Reader<'p>(&'p [u8]);

impl<'p> Reader<'p> {
    /// Checks what can be checked without a circuit.
    pub fn new(proof: &'p [u8]) -> Result<Self> {
        match proof {
            _ if proof.len() > MAX_PROOF_LEN => Err(Error::ProofTooLong(proof.len())),
            [] | [VERSION] => Err(Error::Malformed),
            [VERSION, rest @ ..] => Ok(Self(rest)),
            [version, ..] => Err(Error::Version(*version)),
        }
    }

    pub fn decode(mut self, circuit: &CommonCircuitData<F, D>) -> Result<Proof<F, C, D>> {
        self.read_proof(circuit).ok().filter(|_| self.0.is_empty()).ok_or(Error::Malformed)
    }
}

impl Read for Reader<'_> {
    fn read_exact(&mut self, bytes: &mut [u8]) -> IoResult<()> {
        bytes.copy_from_slice(self.0.split_off(..bytes.len()).ok_or(IoError)?);
        Ok(())
    }

    /// plonky2's own reader takes an unreduced element, or panics on one in a debug build.
    fn read_field<T: Field64>(&mut self) -> IoResult<T> {
        let mut bytes = [0; 8];
        self.read_exact(&mut bytes)?;
        let value = u64::from_le_bytes(bytes);
        (value < T::ORDER).then(|| T::from_canonical_u64(value)).ok_or(IoError)
    }

    fn read_gate<T: RichField + Extendable<N>, const N: usize>(
        &mut self,
        _: &dyn GateSerializer<T, N>,
        _: &CommonCircuitData<T, N>,
    ) -> IoResult<GateRef<T, N>> {
        Err(IoError)
    }

    fn read_generator<T: RichField + Extendable<N>, const N: usize>(
        &mut self,
        _: &dyn WitnessGeneratorSerializer<T, N>,
        _: &CommonCircuitData<T, N>,
    ) -> IoResult<WitnessGeneratorRef<T, N>> {
        Err(IoError)
    }
}
