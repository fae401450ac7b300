//! Who may use the API, and what a browser may do with its answers.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::header::{HOST, ORIGIN, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::Failure;
use crate::http::{self, AnonymousPermit};
use crate::node::Node;

/// How long a request may take until its answer begins.
const TIMEOUT: Duration = Duration::from_secs(60);

/// Lets a request with the token through, with a ledger that records its changes under its address.
pub(super) async fn admit(
    State(node): State<Arc<Node>>,
    Extension(permit): Extension<Arc<AnonymousPermit>>,
    mut request: Request,
    next: Next,
) -> Response {
    let (headers, settings) = (request.headers(), node.reloadable());
    let client = http::client(permit.peer(), headers, &node.config.trusted_proxies);
    if !settings.admin_token.as_ref().is_some_and(|token| http::bears(headers, token)) {
        node.metrics.error("admin_unauthorized");
        tracing::debug!(%client, "an admin request lacked the token");
        let cause = "send the admin token as `Authorization: Bearer TOKEN`";
        let failure = Failure::new(StatusCode::UNAUTHORIZED, cause);
        return ([(WWW_AUTHENTICATE, "Bearer")], failure).into_response();
    }
    if is_cross_origin(headers) {
        let cause = "a page of another origin may not use the admin API";
        return Failure::new(StatusCode::FORBIDDEN, cause).into_response();
    }
    // Strangers must not cut off an export.
    permit.release();
    request.extensions_mut().insert(node.ledger.acting_as("api", client.to_string()));
    tokio::time::timeout(TIMEOUT, next.run(request)).await.unwrap_or_else(|_| {
        let cause = "the database did not answer in time";
        Failure::new(StatusCode::SERVICE_UNAVAILABLE, cause).into_response()
    })
}

/// No browser sends the token for another origin, since no preflight succeeds. This holds if a proxy adds either.
fn is_cross_origin(headers: &HeaderMap) -> bool {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    match (text("sec-fetch-site"), text(ORIGIN.as_str())) {
        (Some(site), _) => !matches!(site, "same-origin" | "none"),
        (None, Some(origin)) => {
            origin.split_once("://").is_none_or(|(_, host)| Some(host) != text(HOST.as_str()))
        }
        (None, None) => false,
    }
}

/// The page runs only its own scripts, talks only to this listener and shows in no frame. Nothing is cached.
pub(super) async fn confine(response: Response) -> impl IntoResponse {
    let policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
                  img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
    let headers = [
        ("content-security-policy", policy),
        ("cross-origin-opener-policy", "same-origin"),
        ("cross-origin-resource-policy", "same-origin"),
        ("x-content-type-options", "nosniff"),
        ("referrer-policy", "no-referrer"),
        ("cache-control", "no-store"),
    ];
    (headers, response)
}
