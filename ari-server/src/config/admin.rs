//! The `[admin]` table.

use serde::Deserialize;
use toml::Spanned;

use super::{Error, SecretSource, Source, Text, address};

/// The listener of the admin API and the dashboard.
#[derive(Clone, Debug)]
pub struct Admin {
    /// The host and port to listen on.
    pub listen: String,
    /// The bearer token that every request needs.
    pub token: SecretSource,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Table {
    listen: Option<Text>,
    token_env: Option<Text>,
    token_file: Option<Text>,
}

pub(super) fn check(source: &Source, table: Spanned<Table>) -> Result<Admin, Error> {
    let (span, Table { listen, token_env, token_file }) = (table.span(), table.into_inner());
    let token = SecretSource::new(source, "token", token_env, token_file)?;
    Ok(Admin {
        listen: listen.map_or(Ok("127.0.0.1:7402".into()), |text| address(source, &text))?,
        token: token.ok_or_else(|| source.error(span, "`admin` needs token_env or token_file"))?,
    })
}
