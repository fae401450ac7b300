//! `/v1/ws`, `/v1/catalog`, `/v1/x402`, `/healthz` and `/metrics`.

use std::sync::Arc;

use ari_protocol::MAX_FRAME;
use axum::extract::{State, WebSocketUpgrade};
use axum::http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, CONTENT_TYPE, ORIGIN, VARY, WWW_AUTHENTICATE,
};
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use serde_json::json;

use crate::escrow::{self, Escrow};
use crate::http::websocket::MAX_UNSENT;
use crate::http::{AnonymousPermit, bears, client};
use crate::ledger::Policy;
use crate::node::Node;
use crate::session;

type Shared = State<Arc<Node>>;

const SHUTTING_DOWN: (StatusCode, &str) = (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n");
const FOREIGN_ORIGIN: (StatusCode, &str) =
    (StatusCode::FORBIDDEN, "this page's origin is not in allowed_origins\n");

pub(super) fn router(node: Arc<Node>, escrows: Arc<[Escrow]>) -> Router {
    Router::new()
        .route("/v1/ws", get(websocket))
        .route("/v1/catalog", get(catalog))
        .route("/v1/x402", get(payment).post(payment).options(payment).layer(Extension(escrows)))
        .route("/healthz", get(health))
        .route("/metrics", get(metrics))
        .with_state(node)
}

async fn websocket(
    State(node): Shared,
    Extension(permit): Extension<Arc<AnonymousPermit>>,
    headers: HeaderMap,
    upgrade: WebSocketUpgrade,
) -> Response {
    if !origin_allowed(&node, &headers) {
        return FOREIGN_ORIGIN.into_response();
    }
    if node.draining.is_cancelled() {
        return SHUTTING_DOWN.into_response();
    }
    let client = client(permit.peer(), &headers, &node.config.trusted_proxies);
    permit.assign(client, node.limits_for(client).anonymous_connections);
    upgrade
        .max_message_size(MAX_FRAME)
        .max_frame_size(MAX_FRAME)
        .max_write_buffer_size(MAX_UNSENT)
        .read_buffer_size(32 << 10)
        .on_upgrade(async move |socket| session::spawn(node, socket, permit, client))
}

async fn catalog(State(node): Shared, headers: HeaderMap) -> Response {
    if !origin_allowed(&node, &headers) {
        return FOREIGN_ORIGIN.into_response();
    }
    let mut catalog = json!(node.catalog(&Policy::default()));
    catalog["receipt_key"] = hex::encode(node.ledger.receipt_key()).into();
    let mut response = ([(VARY, "origin")], axum::Json(catalog)).into_response();
    if let Some(origin) = headers.get(ORIGIN) {
        response.headers_mut().insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
    }
    response
}

async fn payment(
    State(node): Shared,
    Extension(escrows): Extension<Arc<[Escrow]>>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
) -> Response {
    if !origin_allowed(&node, &headers) {
        return FOREIGN_ORIGIN.into_response();
    }
    let mut response = match method {
        Method::OPTIONS => StatusCode::NO_CONTENT.into_response(),
        _ => escrow::answer(&node, &escrows, &uri, &headers).await,
    };
    if let Some(origin) = headers.get(ORIGIN) {
        response.headers_mut().insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
    }
    // The wildcard does not cover `authorization`.
    let for_browsers = [
        ("access-control-allow-headers", "authorization, *"),
        ("access-control-expose-headers", "payment-required, payment-response"),
        ("access-control-max-age", "7200"),
        ("cache-control", "no-store"),
    ];
    (for_browsers, response).into_response()
}

async fn health(State(node): Shared) -> (StatusCode, &'static str) {
    if node.draining.is_cancelled() {
        SHUTTING_DOWN
    } else if node.database_answers() {
        (StatusCode::OK, "ok\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "the database does not answer\n")
    }
}

async fn metrics(State(node): Shared, headers: HeaderMap) -> Response {
    if node.reloadable().metrics_token.as_ref().is_some_and(|token| !bears(&headers, token)) {
        return (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Bearer")]).into_response();
    }
    (
        [(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        node.metrics.render(),
    )
        .into_response()
}

/// Only browsers send an origin, and only they can be trusted to send their own.
fn origin_allowed(node: &Node, headers: &HeaderMap) -> bool {
    match (&node.config.allowed_origins, headers.get(ORIGIN)) {
        (Some(allowed), Some(origin)) => {
            allowed.iter().any(|allowed| allowed.as_bytes().eq_ignore_ascii_case(origin.as_bytes()))
        }
        _ => true,
    }
}
