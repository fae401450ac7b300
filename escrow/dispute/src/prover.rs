//! Making a proof.

use ari_statement::{Ciphertext, Word};
use ark_bn254::{Bn254, Fr};
use ark_ff::UniformRand;
use ark_groth16::{Groth16, prepare_verifying_key};
use ark_std::rand::{CryptoRng, Rng};
use serde::Serialize;

use crate::r1cs::{self, Witness};
use crate::{CheckedKey, Error, ProvingKey, Result, evm};

/// A proof as the contract takes it.
#[derive(Debug, Serialize)]
pub struct Proof {
    /// The points A, B and C.
    pub points: Vec<Word>,
    /// The last public inputs: the text of each billed value, first character lowest.
    pub usage: Vec<Word>,
}

impl CheckedKey {
    /// Proves what `ciphertext` says of its usage under the TLS `key`.
    pub fn prove(
        &self,
        ciphertext: &Ciphertext,
        key: &[u8; 16],
        rng: &mut (impl Rng + CryptoRng),
    ) -> Result<Proof> {
        let ProvingKey { parameters, groth16, .. } = self.key();
        let opening = ciphertext.open(parameters, key).map_err(Error::Unprovable)?;
        let usage: Vec<_> = opening.tokens.iter().map(|token| Word::from_le_bytes(token)).collect();
        let inputs = [&ciphertext.0[..], &usage].concat();
        let system = r1cs::build(parameters, &inputs, &Witness { key: *key, reach: opening.reach });

        let proof = Groth16::<Bn254>::create_proof_with_reduction_and_matrices(
            groth16,
            Fr::rand(rng),
            Fr::rand(rng),
            &system.matrices,
            system.inputs,
            system.constraints(),
            &system.values,
        )?;
        // A and B are uniform, so in a valid proof C follows from them, and tells nothing more.
        let (verifier, inputs) =
            (prepare_verifying_key(&groth16.vk), &system.values[1..system.inputs]);
        if !Groth16::<Bn254>::verify_proof(&verifier, &proof, inputs)? {
            return Err(Error::Unprovable("its proof does not verify"));
        }
        let points = [&evm::g1(&proof.a)[..], &evm::g2(&proof.b), &evm::g1(&proof.c)].concat();
        Ok(Proof { points, usage })
    }
}
