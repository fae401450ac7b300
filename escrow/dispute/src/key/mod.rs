//! The proving key, and the operator's set-up.

mod check;
mod file;

use ari_statement::{Circuit, Parameters, Word};
use ark_bn254::{Bn254, Fr, G1Affine, G1Projective, G2Affine, G2Projective};
use ark_ec::scalar_mul::ScalarMul;
use ark_ec::{CurveGroup, PrimeGroup};
use ark_ff::{Field, UniformRand};
use ark_groth16::Groth16;
use ark_poly::{EvaluationDomain, GeneralEvaluationDomain};
use ark_relations::gr1cs::SynthesisError;
use ark_std::rand::{CryptoRng, Rng};
use tiny_keccak::{Hasher, Keccak};

pub use self::check::CheckedKey;
use crate::r1cs::{self, System};
use crate::{Error, Result, evm};

/// Groth16's key for one circuit, with what it takes to check that key. It is not checked yet.
#[derive(Clone)]
pub struct ProvingKey {
    pub(crate) parameters: Parameters,
    pub(crate) groth16: ark_groth16::ProvingKey<Bn254>,
    pub(crate) powers: Powers,
}

/// Powers of τ, the secret point at which the set-up evaluated the circuit's polynomials. Groth's own
/// key has them, and arkworks leaves them out because a prover who trusts the key needs none.
#[derive(Clone)]
pub(crate) struct Powers {
    /// τ⁰ to τⁿ⁻¹ in G₁, where n is the size of the domain.
    pub g1: Vec<G1Affine>,
    /// τ and τⁿ − 1 in G₂.
    pub tau: G2Affine,
    pub vanishing: G2Affine,
}

impl ProvingKey {
    /// Makes a key. Its secrets come from `rng`, and are not kept.
    pub fn generate(
        parameters: Parameters,
        rng: &mut (impl Rng + CryptoRng + Clone),
    ) -> Result<Self> {
        parameters.check().map_err(Error::Parameters)?;
        let system = r1cs::blank(&parameters);
        Self::generate_for(parameters, system, rng)
    }

    pub(crate) fn generate_for(
        parameters: Parameters,
        system: System,
        rng: &mut (impl Rng + CryptoRng + Clone),
    ) -> Result<Self> {
        let (domain, g1, g2) =
            (domain(&system)?, G1Projective::generator(), G2Projective::generator());
        let [alpha, beta, gamma, delta] = std::array::from_fn(|_| Fr::rand(rng));
        // arkworks draws τ itself, as its first use of the generator.
        let tau = domain.sample_element_outside_domain(&mut rng.clone());
        let groth16 = Groth16::<Bn254>::generate_parameters_with_qap(
            system, alpha, beta, gamma, delta, g1, g2, rng,
        )?;
        let exponents = std::iter::successors(Some(Fr::ONE), |power| Some(*power * tau));
        let powers = Powers {
            g1: g1.batch_mul(&exponents.take(domain.size()).collect::<Vec<_>>()),
            tau: (g2 * tau).into_affine(),
            vanishing: (g2 * domain.evaluate_vanishing_polynomial(tau)).into_affine(),
        };
        Ok(Self { parameters, groth16, powers })
    }

    /// What ARIs and agents know it by.
    pub fn circuit(&self) -> Circuit {
        let (mut keccak, mut hash) = (Keccak::v256(), Word::default());
        self.verifying_key().iter().for_each(|word| keccak.update(&word.0));
        keccak.finalize(&mut hash.0);
        Circuit {
            format: Circuit::FORMAT,
            parameters: self.parameters.clone(),
            verifying_key: hash,
        }
    }

    /// The verifying key as `Groth16.sol` takes it: α, β, γ and δ, then a point for one and for
    /// each public input.
    pub fn verifying_key(&self) -> Vec<Word> {
        let vk = &self.groth16.vk;
        let in_g2 = [vk.beta_g2, vk.gamma_g2, vk.delta_g2].into_iter().flat_map(|it| evm::g2(&it));
        let inputs = vk.gamma_abc_g1.iter().flat_map(evm::g1);
        evm::g1(&vk.alpha_g1).into_iter().chain(in_g2).chain(inputs).collect()
    }
}

/// The roots of unity that arkworks gives a system: one for each constraint and each input.
fn domain(system: &System) -> Result<GeneralEvaluationDomain<Fr>> {
    let domain = GeneralEvaluationDomain::new(system.constraints() + system.inputs);
    Ok(domain.ok_or(SynthesisError::PolynomialDegreeTooLarge)?)
}
