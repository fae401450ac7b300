//! Receipts, as they stand and signed afresh: a dishonest ARI can sign anything.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::samples;
use ari_protocol::agent::audit;
use ari_protocol::billing::{Evidence, Outcome};
use ari_protocol::receipt::{Attachment, Receipt, ReceiptKey, evidence_digest};
use ari_template::Template;

fn sign(receipt: Receipt) -> String {
    let (plonky2, key) = (receipt.plonky2.clone(), ReceiptKey::from_seed(&[1; 32]));
    let evidence = plonky2.as_ref().and_then(|attached| attached.evidence().ok());
    let evidence_digest = evidence.map(|evidence| evidence_digest(&evidence));
    Receipt { plonky2, ..key.sign(Receipt { evidence_digest, ..receipt }) }.to_json()
}

fn seeds() -> Vec<Vec<u8>> {
    let seed = |evidence: Evidence| {
        let Outcome::Proven { status, usage } = evidence.statement().unwrap().outcome else {
            panic!("the samples are of proven calls");
        };
        let template = Template::from_json(&evidence.binding.template).unwrap();
        let receipt = sign(Receipt {
            template_digest: template.digest().to_string(),
            model: template.model(&evidence.binding.shape),
            status,
            usage,
            prices: [("credit".into(), "0.001".into())].into(),
            hold: "0.001".into(),
            charge: "0".into(),
            proof: "plonky2".into(),
            plonky2: Some(Attachment::new(&evidence.to_bytes(), &[1])),
            ..Receipt::default()
        });
        receipt.into_bytes()
    };
    samples::evidence().into_iter().map(seed).collect()
}

fn check(input: &[u8]) {
    let Ok(json) = str::from_utf8(input) else { return };
    _ = audit(json, None);
    if let Ok(receipt) = serde_json::from_str(json) {
        _ = audit(&sign(receipt), None);
    }
}

ari_fuzz::target!();
