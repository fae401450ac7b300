//! The settings that a running node cannot change.

use std::collections::{BTreeMap, BTreeSet};

use sha2::{Digest, Sha256};

use super::{Config, Error, Source};

/// The keys that a reload applies.
const RELOADED: [&str; 6] = [
    "providers",
    "prices_file",
    "markup",
    "extra_roots",
    "metrics_token_env",
    "metrics_token_file",
];

/// A digest of each other key's value, which may be a password.
#[derive(Clone, Debug)]
pub(crate) struct Fixed(BTreeMap<String, [u8; 32]>);

impl Fixed {
    pub fn read(source: &Source) -> Result<Self, Error> {
        let mut table: toml::Table = source.parse()?;
        table.retain(|key, _| !RELOADED.contains(&key));
        if let Some(toml::Value::Table(admin)) = table.get_mut("admin") {
            admin.retain(|key, _| key == "listen");
        }
        let digest =
            |(key, value): (String, toml::Value)| (key, Sha256::digest(value.to_string()).into());
        Ok(Self(table.into_iter().map(digest).collect()))
    }
}

impl Config {
    /// The keys in which it differs from the `running` one, and that need a restart.
    pub fn differences(&self, running: &Self) -> Vec<String> {
        let (Fixed(ours), Fixed(theirs)) = (&self.fixed, &running.fixed);
        let keys: BTreeSet<_> = ours.keys().chain(theirs.keys()).collect();
        keys.into_iter().filter(|key| ours.get(*key) != theirs.get(*key)).cloned().collect()
    }
}
