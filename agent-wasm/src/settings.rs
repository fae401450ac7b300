//! The caller's options, checked before anything is dialled.

use std::collections::BTreeMap;

use ari_template::{LaneChoice, Money, Options};
use ari_tls::{Identity, Trust};
use serde::Deserialize;
use zeroize::Zeroizing;

use crate::js::{Result, invalid};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Given {
    key: Zeroizing<String>,
    extra_roots: Vec<String>,
    lane: LaneChoice,
    max_hold: Option<String>,
    max_price_rise: Option<u32>,
    padding: bool,
    trusted_templates: Vec<String>,
    hosts: BTreeMap<String, String>,
    client_certificates: BTreeMap<String, Pem>,
}

#[derive(Deserialize)]
struct Pem {
    certificate: String,
    key: Zeroizing<String>,
}

pub struct Settings {
    pub key: Zeroizing<String>,
    pub trust: Trust,
    pub identities: BTreeMap<String, Identity>,
    /// The largest hold, in nanodollars.
    pub ceiling: Option<u64>,
    /// How far prices may rise, in millionths, unless there is no limit.
    pub price_rise: Option<u32>,
    pub options: Options,
}

impl Settings {
    pub fn from_json(json: &str) -> Result<Self> {
        // serde's message could quote a secret, and options.ts has already checked every type.
        let given: Given =
            serde_json::from_str(json).map_err(|_| invalid("options", "malformed"))?;

        let mut trust = Trust::mozilla();
        for (index, pem) in given.extra_roots.iter().enumerate() {
            trust.add_pem(pem).map_err(|error| invalid(&format!("extraRoots[{index}]"), error))?;
        }
        let mut identities = BTreeMap::new();
        for (provider, Pem { certificate, key }) in given.client_certificates {
            let identity = Identity::from_pem(&certificate, &key)
                .map_err(|error| invalid(&format!("clientCertificates.{provider}"), error))?;
            identities.insert(provider, identity);
        }
        let ceiling = given.max_hold.map(|text| {
            let amount: Money = text.parse().map_err(|error| invalid("maxHold", error))?;
            amount.0.try_into().map_err(|_| invalid("maxHold", "it is negative"))
        });
        let pinned = given
            .trusted_templates
            .iter()
            .map(|digest| digest.parse().map_err(|error| invalid("trustedTemplates", error)));
        let options = Options {
            lane: given.lane,
            padding: given.padding,
            hosts: given.hosts,
            pinned: pinned.collect::<Result<_>>()?,
            ..Options::default()
        };
        let (ceiling, price_rise) = (ceiling.transpose()?, given.max_price_rise);
        Ok(Self { key: given.key, trust, identities, ceiling, price_rise, options })
    }
}
