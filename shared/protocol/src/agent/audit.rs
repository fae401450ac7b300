//! Checks a receipt offline.

use ari_circuit::relation::Instance;
use ari_template::Money;

use crate::billing::{self, Evidence, Outcome};
use crate::receipt::Receipt;
use crate::{Code, Error, Result, wire};

/// A receipt whose signature and sums hold.
pub struct Audit {
    /// The receipt.
    pub receipt: Receipt,
    /// Its plonky2 proof, if it has one, which the caller must still verify.
    pub proof: Option<Task>,
}

/// A plonky2 proof, with what it must prove for its receipt to be true.
pub struct Task {
    /// The statement.
    pub instance: Instance,
    /// What binds it to the call.
    pub context: [u8; 32],
    /// The proof.
    pub proof: Vec<u8>,
}

impl Task {
    /// The instance, the context and the proof in postcard, for a verifier in another module.
    pub fn to_bytes(&self) -> Vec<u8> {
        wire::encode(&(&self.instance, self.context, &self.proof))
    }
}

/// Checks a receipt's signature, by `signer` if that is given; that its charge follows from its
/// usage and prices; and that its evidence, if attached, shows that usage and model.
pub fn audit(json: &str, signer: Option<&[u8; 32]>) -> Result<Audit> {
    let receipt: Receipt = serde_json::from_str(json).map_err(|error| {
        Error::new(Code::InvalidRequest, format!("this is not a receipt: {error}"))
    })?;
    let invalid = |error: crate::receipt::Invalid| Error::tampered(error.to_string());
    receipt.verify(signer).map_err(invalid)?;

    let money = |text: &str| {
        text.parse::<Money>().map_err(|_| Error::tampered("an amount on the receipt is malformed"))
    };
    let due = match receipt.proof.as_str() {
        "none" if receipt.elapsed_ms().is_none() => money(&receipt.hold)?,
        _ => Money(receipt.stated_prices().map_err(invalid)?.charge(&receipt.usage)? as i64),
    };
    if money(&receipt.charge)? > due {
        let message =
            format!("the receipt charges ${}, but its own figures give ${due}", receipt.charge);
        return Err(Error::new(Code::Overcharged, message));
    }

    let Some(attached) = &receipt.plonky2 else { return Ok(Audit { receipt, proof: None }) };
    let evidence = Evidence::from_bytes(&attached.evidence().map_err(invalid)?)?;
    let statement = evidence.statement()?;
    let stated = Outcome::Proven { status: receipt.status, usage: receipt.usage.clone() };
    let template = evidence.binding.template()?;
    let agreements = [
        ("proof", receipt.proof == "plonky2"),
        ("usage", statement.outcome == stated),
        ("template", template.digest().to_string() == receipt.template_digest),
        ("model", template.model(&evidence.binding.shape) == receipt.model),
    ];
    if let Some((what, _)) = agreements.iter().find(|(_, agrees)| !agrees) {
        return Err(Error::tampered(format!("the receipt's evidence shows another {what}")));
    }
    let (context, proof) = (billing::context(&receipt.id), attached.proof().map_err(invalid)?);
    Ok(Audit { receipt, proof: Some(Task { instance: statement.instance, context, proof }) })
}
