//! Ethereum's signatures: checking a payer's, and making the ARI's own on a transaction or a statement.

use alloy_primitives::{Address, B256, U256, keccak256};
use alloy_rlp::Encodable;
use k256::ecdsa::{RecoveryId, Signature, SigningKey, VerifyingKey};
use zeroize::Zeroizing;

/// The first byte of a transaction with a fee cap and a tip (EIP-1559).
const DYNAMIC_FEE: u8 = 2;

/// The ARI's private key, which is wiped when dropped.
pub struct Wallet(SigningKey);

/// A call that carries no ether.
pub struct Transaction<'a> {
    pub chain_id: u64,
    pub nonce: u64,
    pub tip: u128,
    pub fee_cap: u128,
    pub gas: u64,
    pub to: Address,
    pub data: &'a [u8],
}

impl Wallet {
    pub fn from_hex(text: &str) -> Option<Self> {
        let mut key = Zeroizing::new([0; 32]);
        hex::decode_to_slice(text.strip_prefix("0x").unwrap_or(text), &mut *key).ok()?;
        SigningKey::from_slice(&*key).ok().map(Self)
    }

    pub fn address(&self) -> Address {
        address_of(self.0.verifying_key())
    }

    /// A signature on typed data, in the form that [`recover`] and the contracts take.
    pub fn sign_digest(&self, digest: B256) -> Vec<u8> {
        let (signature, recovery) = self.0.sign_prehash_recoverable(digest.as_slice());
        [&signature.to_bytes()[..], &[27 + u8::from(recovery.is_y_odd())]].concat()
    }

    /// The transaction as `eth_sendRawTransaction` takes it.
    pub fn sign(&self, transaction: &Transaction) -> Vec<u8> {
        let Transaction { chain_id, nonce, tip, fee_cap, gas, to, data } = transaction;
        let access_list: Vec<Address> = Vec::new();
        let fields: [&dyn Encodable; 9] =
            [chain_id, nonce, tip, fee_cap, gas, to, &0u8, data, &access_list];
        let (signature, recovery) =
            self.0.sign_prehash_recoverable(keccak256(envelope(&fields)).as_slice());
        let (r, s) = signature.split_bytes();
        let signature: [&dyn Encodable; 3] =
            [&recovery.is_y_odd(), &U256::from_be_slice(&r), &U256::from_be_slice(&s)];
        envelope(&[&fields[..], &signature].concat())
    }
}

/// Who signed `digest`. This takes only the form that the contracts take, 65 bytes with a low `s` and a `v` of 27 or
/// 28: a voucher in any other would buy calls and then fail to be claimed.
pub fn recover(digest: B256, signature: &[u8]) -> Option<Address> {
    let (v @ (27 | 28), scalars) = signature.split_last()? else { return None };
    let signature = Signature::from_slice(scalars)
        .ok()
        .filter(|signature| signature.normalize_s() == *signature)?;
    let key = VerifyingKey::recover_from_prehash(
        digest.as_slice(),
        &signature,
        RecoveryId::new(*v == 28, false),
    );
    key.ok().as_ref().map(address_of)
}

fn address_of(key: &VerifyingKey) -> Address {
    Address::from_raw_public_key(&key.to_sec1_point(false).as_bytes()[1..])
}

fn envelope(fields: &[&dyn Encodable]) -> Vec<u8> {
    let mut bytes = vec![DYNAMIC_FEE];
    alloy_rlp::encode_list::<_, dyn Encodable>(fields, &mut bytes);
    bytes
}
