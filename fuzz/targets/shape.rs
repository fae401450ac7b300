//! A call from an agent. One that the ARI quotes must have a billing rule that can be proven.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::{encode, samples};
use ari_template::Shape;

fn seeds() -> Vec<Vec<u8>> {
    samples::calls().iter().map(|call| encode(&(call.template.name(), &call.shape))).collect()
}

fn check(input: &[u8]) {
    let Ok((name, shape)) = postcard::from_bytes::<(&str, Shape)>(input) else { return };
    for quote in samples::CATALOG.providers.iter().flat_map(|one| one.quote(name, &shape)) {
        quote.template.billing(&shape).unwrap().selector.check().unwrap();
    }
}

ari_fuzz::target!();
