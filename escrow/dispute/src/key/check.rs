//! Checking a key that the other side made: Fuchsbauer, "Subversion-Zero-Knowledge SNARKs", §7.
//!
//! The checks show that the key is what an honest set-up gives for this circuit and *some* secrets.
//! Every true statement then has a proof, and that proof is independent of its witness.
//!
//! The paper has an equation for each element. Here all equations of a kind are added up under fresh
//! random weights of 64 bits, so a false one passes with probability 2⁻⁶⁴. Below, `[x]` is x times
//! the generator of G₁ or G₂, and uⱼ, vⱼ and wⱼ are the polynomials of variable j.

use ark_bn254::{Bn254, Fr, G1Affine, G1Projective, G2Affine, G2Projective};
use ark_ec::pairing::Pairing;
use ark_ec::short_weierstrass::{Affine, SWCurveConfig};
use ark_ec::{AffineRepr, CurveGroup, VariableBaseMSM};
use ark_ff::{UniformRand, Zero};
use ark_poly::EvaluationDomain;
use ark_std::rand::{CryptoRng, Rng};
use rayon::prelude::*;

use super::{Powers, ProvingKey, domain};
use crate::r1cs::{self, System};
use crate::{Error, Result};

/// The least prime in the cofactor of G₂ is 10,069. So a sum under weights of 16 bits hides a point
/// outside G₂ at most 7 times in 2¹⁶, and five such sums do with probability 2⁻⁶⁵.
const SUBGROUP_ROUNDS: usize = 5;

/// A proving key that has passed its [check](ProvingKey::check). Nothing else makes proofs.
pub struct CheckedKey(ProvingKey);

impl CheckedKey {
    pub(crate) fn key(&self) -> &ProvingKey {
        &self.0
    }
}

impl ProvingKey {
    /// Checks the key against the circuit of its parameters, which is built here and not read.
    pub fn check(self, rng: &mut (impl Rng + CryptoRng)) -> Result<CheckedKey> {
        self.check_against(&r1cs::blank(&self.parameters), rng)?;
        Ok(CheckedKey(self))
    }

    pub(crate) fn check_against(&self, system: &System, rng: &mut impl Rng) -> Result<()> {
        self.check_sizes(system)?;
        self.check_points(rng)?;
        self.check_powers(rng)?;
        self.check_queries(system, rng)
    }

    fn check_sizes(&self, system: &System) -> Result<()> {
        let (key, n, variables) = (&self.groth16, domain(system)?.size(), system.values.len());
        let fits = [key.a_query.len(), key.b_g1_query.len(), key.b_g2_query.len()]
            == [variables; 3]
            && key.vk.gamma_abc_g1.len() == system.inputs
            && key.l_query.len() == variables - system.inputs
            && (self.powers.g1.len(), key.h_query.len()) == (n, n - 1);
        require(fits, "it is for another circuit")
    }

    /// Every point is in its group, and no secret is zero. G₁ is the whole of its curve.
    fn check_points(&self, rng: &mut impl Rng) -> Result<()> {
        let (key, vk, powers) = (&self.groth16, &self.groth16.vk, &self.powers);
        let g1 = [vk.alpha_g1, key.beta_g1, key.delta_g1];
        let g2 = [vk.beta_g2, vk.gamma_g2, vk.delta_g2, powers.tau, powers.vanishing];
        let queries = [&key.a_query, &key.b_g1_query, &key.l_query, &key.h_query];
        let lists = [&vk.gamma_abc_g1, &powers.g1].into_iter().chain(queries).map(Vec::as_slice);
        let on_curves =
            lists.chain([&g1[..]]).all(on_curve) && on_curve(&g2) && on_curve(&key.b_g2_query);
        require(on_curves, "a point is not on its curve")?;

        let sums = (0..SUBGROUP_ROUNDS).map(|_| {
            let weights: Vec<u16> = key.b_g2_query.iter().map(|_| rng.r#gen()).collect();
            G2Projective::msm_u16(&key.b_g2_query, &weights).into_affine()
        });
        let in_group = |point: G2Affine| point.is_in_correct_subgroup_assuming_on_curve();
        require(sums.chain(g2).all(in_group), "a point is outside its group")?;

        // With δ = 0, the prover's randomness would blind nothing.
        let zero = g1.iter().any(AffineRepr::is_zero) || g2.iter().any(AffineRepr::is_zero);
        require(!zero, "one of its secrets is zero")?;
        let (g, h) = generators();
        let agree = |x: G1Affine, y: G2Affine| balances([(x.into(), h)], [(g, y)]);
        let agrees = agree(key.beta_g1, vk.beta_g2) && agree(key.delta_g1, vk.delta_g2);
        require(agrees, "β or δ differs between the groups")
    }

    /// The powers are those of one τ, and the H query is `[τⁱ(τⁿ − 1)/δ]`.
    fn check_powers(&self, rng: &mut impl Rng) -> Result<()> {
        let (Powers { g1: powers, tau, vanishing }, (g, h)) = (&self.powers, generators());
        let (last, lower) = powers.split_last().expect("a domain is not empty");
        let weights = weights(lower.len(), rng);
        let (lower, upper) = (sum(lower, &weights), sum(&powers[1..], &weights));
        let are_powers = g == powers[0]
            && balances([(upper, h)], [(lower, *tau)])
            && balances([((*last).into(), *tau)], [(g, *vanishing), (g, h)]);
        require(are_powers, "its powers are not those of one secret")?;

        let quotient = sum(&self.groth16.h_query, &weights);
        let fits = balances([(quotient, self.groth16.vk.delta_g2)], [(lower, *vanishing)]);
        require(fits, "its H query is false")
    }

    /// The A and B queries are `[uⱼ(τ)]` and `[vⱼ(τ)]`. The L query is `[(βuⱼ + αvⱼ + wⱼ)(τ)/δ]`, and
    /// the verifier's points are the same over γ.
    fn check_queries(&self, system: &System, rng: &mut impl Rng) -> Result<()> {
        let (key, vk, (g, h)) = (&self.groth16, &self.groth16.vk, generators());
        let weights = weights(system.values.len(), rng);
        let (a, b) = (sum(&key.a_query, &weights), sum(&key.b_g1_query, &weights));
        let b_in_g2 = G2Projective::msm_u64(&key.b_g2_query, &weights).into_affine();
        require(balances([(b, h)], [(g, b_in_g2)]), "its B query differs between the groups")?;

        // The weighted sums U, V and W of the polynomials, by their values on the domain. After the
        // constraints, the reduction has a row for each input, in the first matrix alone.
        let scalars: Vec<_> = weights.iter().map(|&weight| Fr::from(weight)).collect();
        let [mut u, v, mut w] = system.products(&scalars);
        u.extend(&scalars[..system.inputs]);

        // One long sum gives [(W + xU + yV)(τ)]. Taking away xA and yB leaves [W(τ)] if those two are
        // right. Otherwise it leaves a point that depends on x or y, which the last equation lacks.
        let (x, y) = (Fr::rand(rng), Fr::rand(rng));
        w.resize(u.len(), Fr::zero());
        w.iter_mut().zip(u).for_each(|(w, u)| *w += x * u);
        w.iter_mut().zip(v).for_each(|(w, v)| *w += y * v);
        let coefficients = domain(system)?.ifft(&w);
        let w = G1Projective::msm_unchecked(&self.powers.g1, &coefficients) - a * x - b * y;

        let (public, private) = weights.split_at(system.inputs);
        let divided = [
            (sum(&vk.gamma_abc_g1, public), vk.gamma_g2),
            (sum(&key.l_query, private), vk.delta_g2),
        ];
        let fits = balances(divided, [(a, vk.beta_g2), (vk.alpha_g1.into(), b_in_g2), (w, h)]);
        require(fits, "its queries are not those of the billing circuit")
    }
}

fn require(holds: bool, flaw: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Subverted(flaw)) }
}

fn generators() -> (G1Projective, G2Affine) {
    (G1Affine::generator().into(), G2Affine::generator())
}

fn on_curve<C: SWCurveConfig>(points: &[Affine<C>]) -> bool {
    points.par_iter().all(Affine::is_on_curve)
}

fn weights(count: usize, rng: &mut impl Rng) -> Vec<u64> {
    (0..count).map(|_| rng.r#gen()).collect()
}

fn sum(points: &[G1Affine], weights: &[u64]) -> G1Projective {
    G1Projective::msm_u64(points, weights)
}

/// Whether two products of pairings are equal.
fn balances<const L: usize, const R: usize>(
    left: [(G1Projective, G2Affine); L],
    right: [(G1Projective, G2Affine); R],
) -> bool {
    let (g1, g2): (Vec<_>, Vec<_>) = left.into_iter().chain(right.map(|(x, y)| (-x, y))).unzip();
    Bn254::multi_pairing(g1, g2).is_zero()
}
