//! The messages of both sides. What decodes must encode to something that decodes alike.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::{encode, samples};
use ari_protocol::wire::{Call, CallState, Credential, Piece, ToAgent, ToAri, VERSION};
use ari_protocol::{Code, Error};
use serde::Serialize;
use serde::de::DeserializeOwned;

fn seeds() -> Vec<Vec<u8>> {
    let calls = samples::calls().into_iter().map(|call| {
        let (template, digest) = (call.template.name().into(), call.template.digest().0);
        ToAri::Call(Call { template, digest, shape: call.shape, hold: call.hold })
    });
    let ends = samples::evidence().into_iter().map(|evidence| ToAri::End {
        call: 0,
        records: 3,
        claim: Some(evidence.claim),
        deferred: false,
    });
    let records = vec![(Piece::Body, vec![23; 40].into())];
    let others =
        [ToAri::Hello { version: VERSION, key: "key".into() }, ToAri::Forward(Some(0), records)];
    let answers = [
        ToAgent::Error(Error::new(Code::Timeout, "late")),
        ToAgent::Accepted { commitment: [1; 32], credential: Credential::default() },
        ToAgent::CallState(CallState::Settled("{}".into())),
    ];
    let requests = calls.chain(ends).chain(others).map(|message| encode(&message));
    requests.chain(answers.iter().map(encode)).collect()
}

fn check(input: &[u8]) {
    round_trip::<ToAri>(input);
    round_trip::<ToAgent>(input);
}

fn round_trip<M: Serialize + DeserializeOwned>(input: &[u8]) {
    let Ok(message) = postcard::from_bytes::<M>(input) else { return };
    let bytes = encode(&message);
    assert_eq!(encode(&postcard::from_bytes::<M>(&bytes).unwrap()), bytes);
}

ari_fuzz::target!();
