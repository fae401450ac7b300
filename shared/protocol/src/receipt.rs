//! Receipts: the ARI's signed word on what one call cost.
//!
//! The signature is Ed25519 (RFC 8032) over a label and the receipt's canonical JSON: members sorted by name, no
//! whitespace, nulls left out, and no numbers but integers. It covers every member except `signature` and `plonky2`,
//! known to this release or not, so a receipt to which a later release adds members still verifies here.

use std::collections::BTreeMap;
use std::fmt;

use ari_template::{Above, Prices, Rates, Usage};
use base64::prelude::{BASE64_STANDARD, Engine};
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::billing::Cause;

/// The receipt format that this release writes and reads. Added members do not change it.
pub const FORMAT: u32 = 1;

const FORFEIT: &str = "forfeit";

const LABEL: &[u8] = b"TrustedARI receipt\0";

/// What one call cost, and why. Amounts are decimal strings in US dollars; digests and keys are lower-case hex.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Receipt {
    /// See [`FORMAT`].
    pub format: u32,
    /// The call's identifier.
    pub id: String,
    /// When the call was admitted, in RFC 3339.
    pub time: String,
    /// The identifier of the account that paid. It does not reveal the account's key.
    pub account: String,
    /// The provider's name in the ARI's catalogue.
    pub provider: String,
    /// The host whose certificate both sides verified.
    pub host: String,
    /// The template's name.
    pub template: String,
    /// The template's digest.
    pub template_digest: String,
    /// The model, if the template has one.
    pub model: Option<String>,
    /// The proven HTTP status, if one was proven.
    pub status: Option<u16>,
    /// `joint` or `handover`.
    pub lane: String,
    /// `online`, `plonky2`, or `none` when nothing was proven in time.
    pub proof: String,
    /// Disjoint counts, under the names of the prices. In a forfeit they are upper bounds.
    pub usage: BTreeMap<String, u64>,
    /// The prices that applied or, without proven usage, those that were quoted.
    pub prices: BTreeMap<String, String>,
    /// Without proven usage: the prices that were quoted for a long prompt.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub above: Option<Above>,
    /// What was set aside while the call ran.
    pub hold: String,
    /// What the call cost.
    pub charge: String,
    /// What the operator gave back after reviewing a call that had no proven usage.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refunded: Option<String>,
    /// SHA-256 of the public evidence that the proof was checked against.
    pub evidence_digest: Option<String>,
    /// The public key that `signature` verifies under.
    pub signer: String,
    /// See the module's documentation.
    pub signature: String,
    /// The non-interactive proof, which the signature binds through `evidence_digest`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub plonky2: Option<Attachment>,
    /// The `forfeit`, and members that a later release added. They stay as they were signed.
    #[serde(flatten)]
    pub extra: BTreeMap<String, Value>,
}

/// A plonky2 proof and its evidence, in base64.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attachment {
    /// The statement and the ciphertext that the proof speaks of.
    pub evidence: String,
    /// The proof.
    pub proof: String,
}

/// Why a receipt was rejected.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Invalid {
    /// It is of a format that this release does not know.
    #[error("the receipt has format {0}, and this release reads format {FORMAT}")]
    Format(u32),
    /// A member is not encoded as it should be.
    #[error("the receipt's `{0}` is malformed")]
    Malformed(&'static str),
    /// Somebody else signed it.
    #[error("the receipt was signed with another key than the expected one")]
    Signer,
    /// It was changed after signing.
    #[error("the receipt's signature does not match its contents")]
    Signature,
    /// The attached evidence is not the evidence that was signed.
    #[error("the receipt's evidence does not match its signed digest")]
    Evidence,
}

impl Receipt {
    /// Checks the signature, and that attached evidence is the signed one. It does not check an attached proof.
    ///
    /// Anyone can sign a receipt with a key of their own, so pass the ARI's public key as `expected` when it is known.
    pub fn verify(&self, expected: Option<&[u8; 32]>) -> Result<(), Invalid> {
        if self.format != FORMAT {
            return Err(Invalid::Format(self.format));
        }
        let signer = unhex(&self.signer, "signer")?;
        if expected.is_some_and(|expected| *expected != signer) {
            return Err(Invalid::Signer);
        }
        let signature = Signature::from_bytes(&unhex(&self.signature, "signature")?);
        VerifyingKey::from_bytes(&signer)
            .map_err(|_| Invalid::Malformed("signer"))?
            .verify_strict(&self.signed_bytes(), &signature)
            .map_err(|_| Invalid::Signature)?;
        match &self.plonky2 {
            Some(attached)
                if self.evidence_digest != Some(evidence_digest(&attached.evidence()?)) =>
            {
                Err(Invalid::Evidence)
            }
            _ => Ok(()),
        }
    }

    /// The prices that it states.
    pub fn stated_prices(&self) -> Result<Prices, Invalid> {
        let rates =
            self.prices.iter().map(|(class, price)| Some((class.clone(), price.parse().ok()?)));
        let rates: Rates = rates.collect::<Option<_>>().ok_or(Invalid::Malformed("prices"))?;
        Ok(Prices { above: self.above.clone(), ..rates.into() })
    }

    /// This receipt with the prices that were quoted for its call.
    pub fn quoting(self, prices: &Prices) -> Self {
        Self { prices: spelled(&prices.rates), above: prices.above.clone(), ..self }
    }

    /// Enters the proven usage, and keeps of the quoted prices those that apply to it.
    pub fn enter_usage(&mut self, usage: Usage) {
        if let Some(quoted) = self.stated_prices().ok().filter(|prices| prices.above.is_some()) {
            (self.prices, self.above) = (spelled(&quoted.applied(&usage)), None);
        }
        self.usage = usage;
    }

    /// States why the call costs a forfeit and, if the ARI could bound it, how long the call ran.
    pub fn enter_forfeit(&mut self, cause: Cause, elapsed_ms: Option<u64>, prices: &Prices) {
        let mut basis = json!({ "cause": cause });
        if let Some((elapsed_ms, rate)) = elapsed_ms.zip(prices.tokens_per_second) {
            (basis["elapsed_ms"], basis["tokens_per_second"]) = (elapsed_ms.into(), rate.into());
        }
        self.extra.insert(FORFEIT.into(), basis);
    }

    /// Whether it states a forfeit.
    pub fn is_forfeit(&self) -> bool {
        self.extra.contains_key(FORFEIT)
    }

    /// The time that its forfeit is bounded by, if any.
    pub fn elapsed_ms(&self) -> Option<u64> {
        self.extra.get(FORFEIT)?["elapsed_ms"].as_u64()
    }

    /// The receipt as compact JSON, which is how it is stored and sent.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a receipt's maps have string keys")
    }

    fn signed_bytes(&self) -> Vec<u8> {
        let mut value = serde_json::to_value(self).expect("a receipt's maps have string keys");
        value["signature"] = Value::Null;
        value["plonky2"] = Value::Null;
        let mut bytes = LABEL.to_vec();
        write_canonical(&value, &mut bytes);
        bytes
    }
}

impl Attachment {
    /// Encodes a proof and its evidence.
    pub fn new(evidence: &[u8], proof: &[u8]) -> Self {
        Self { evidence: BASE64_STANDARD.encode(evidence), proof: BASE64_STANDARD.encode(proof) }
    }

    /// The evidence's bytes.
    pub fn evidence(&self) -> Result<Vec<u8>, Invalid> {
        BASE64_STANDARD.decode(&self.evidence).map_err(|_| Invalid::Malformed("plonky2.evidence"))
    }

    /// The proof's bytes.
    pub fn proof(&self) -> Result<Vec<u8>, Invalid> {
        BASE64_STANDARD.decode(&self.proof).map_err(|_| Invalid::Malformed("plonky2.proof"))
    }
}

/// The value of [`Receipt::evidence_digest`] for the given evidence.
pub fn evidence_digest(evidence: &[u8]) -> String {
    hex::encode(Sha256::digest(evidence))
}

/// The key with which an ARI signs receipts. It is wiped when dropped, and prints only its public half.
pub struct ReceiptKey(SigningKey);

impl ReceiptKey {
    /// Derives the key from 32 secret random bytes.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(SigningKey::from_bytes(seed))
    }

    /// The key that receipts verify under.
    pub fn public(&self) -> [u8; 32] {
        self.0.verifying_key().to_bytes()
    }

    /// Fills in `format`, `signer` and `signature`.
    pub fn sign(&self, receipt: Receipt) -> Receipt {
        let receipt = Receipt { format: FORMAT, signer: hex::encode(self.public()), ..receipt };
        Receipt {
            signature: hex::encode(self.0.sign(&receipt.signed_bytes()).to_bytes()),
            ..receipt
        }
    }
}

impl fmt::Debug for ReceiptKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ReceiptKey({})", hex::encode(self.public()))
    }
}

fn spelled(rates: &Rates) -> BTreeMap<String, String> {
    rates.iter().map(|(class, price)| (class.clone(), price.to_string())).collect()
}

fn unhex<const N: usize>(text: &str, member: &'static str) -> Result<[u8; N], Invalid> {
    let mut bytes = [0; N];
    hex::decode_to_slice(text, &mut bytes).map_err(|_| Invalid::Malformed(member))?;
    Ok(bytes)
}

fn write_canonical(value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Object(members) => {
            let sorted: BTreeMap<_, _> =
                members.iter().filter(|(_, value)| !value.is_null()).collect();
            out.push(b'{');
            for (i, (name, value)) in sorted.into_iter().enumerate() {
                out.extend((i > 0).then_some(b','));
                write_canonical(&Value::from(name.as_str()), out);
                out.push(b':');
                write_canonical(value, out);
            }
            out.push(b'}');
        }
        Value::Array(items) => {
            out.push(b'[');
            for (i, item) in items.iter().enumerate() {
                out.extend((i > 0).then_some(b','));
                write_canonical(item, out);
            }
            out.push(b']');
        }
        scalar => out.extend(scalar.to_string().bytes()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn signed() -> Receipt {
        ReceiptKey::from_seed(&[7; 32]).sign(Receipt {
            id: "call_1".into(),
            model: Some("gpt-4o-mini".into()),
            status: Some(200),
            usage: [("input".into(), 200), ("output".into(), 10)].into(),
            charge: "0.000096".into(),
            evidence_digest: Some(evidence_digest(b"evidence")),
            plonky2: Some(Attachment::new(b"evidence", b"proof")),
            extra: [("added_later".into(), json!({ "z": [1, "é\n"], "a": true }))].into(),
            ..Receipt::default()
        })
    }

    fn edited(edit: impl FnOnce(&mut Value)) -> Result<(), Invalid> {
        let mut value = serde_json::to_value(signed()).unwrap();
        edit(&mut value);
        serde_json::from_str::<Receipt>(&format!("{value:#}")).unwrap().verify(None)
    }

    #[test]
    fn order_whitespace_and_a_dropped_attachment_do_not_matter() {
        assert_eq!(edited(Value::sort_all_objects), Ok(()));
        assert_eq!(edited(|receipt| receipt["plonky2"] = Value::Null), Ok(()));
    }

    #[test]
    fn every_member_is_signed_even_an_unknown_one() {
        let Value::Object(members) = serde_json::to_value(signed()).unwrap() else {
            panic!("not an object")
        };
        let unsigned = ["format", "signer", "signature", "plonky2"];
        for (name, value) in members.iter().filter(|(name, _)| !unsigned.contains(&name.as_str())) {
            let other = match value {
                Value::String(text) => json!(format!("{text}1")),
                Value::Number(_) => json!(429),
                _ if name == "prices" => json!({ "input": "0" }),
                _ => json!({}),
            };
            assert_eq!(edited(|receipt| receipt[name] = other), Err(Invalid::Signature), "{name}");
        }
        assert_eq!(edited(|receipt| receipt["smuggled"] = json!(1)), Err(Invalid::Signature));
    }

    #[test]
    fn other_signers_evidence_and_formats_are_named() {
        let forger = ReceiptKey::from_seed(&[8; 32]);
        let honest = ReceiptKey::from_seed(&[7; 32]).public();
        assert_eq!(signed().verify(Some(&honest)), Ok(()));
        assert_eq!(forger.sign(signed()).verify(Some(&honest)), Err(Invalid::Signer));
        assert_eq!(
            edited(|receipt| receipt["plonky2"]["evidence"] = json!("AAAA")),
            Err(Invalid::Evidence)
        );
        assert_eq!(edited(|receipt| receipt["format"] = json!(2)), Err(Invalid::Format(2)));
        assert_eq!(
            edited(|receipt| receipt["signature"] = json!("00")),
            Err(Invalid::Malformed("signature"))
        );
    }
}
