//! Bearer tokens (RFC 6750).

use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::secret::Secret;

/// Whether a request has this bearer token. The time taken shows nothing of the token, not even its length.
pub(crate) fn bears(headers: &HeaderMap, token: &Secret) -> bool {
    let shown = headers.get(AUTHORIZATION).and_then(|value| value.as_bytes().split_at_checked(7));
    shown.is_some_and(|(scheme, shown)| {
        let [shown, token] = [shown.trim_ascii(), token.expose().as_bytes()].map(Sha256::digest);
        scheme.eq_ignore_ascii_case(b"Bearer ") && shown[..].ct_eq(&token[..]).into()
    })
}
