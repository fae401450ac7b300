//! The chat page's files, and the settings that it connects with.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use axum::Router;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, HOST};
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::routing::get;
use tower_http::services::ServeDir;

pub(super) fn routes(files: PathBuf, settings: Arc<OnceLock<String>>) -> Router {
    let settings = async move |headers: HeaderMap| match settings.get() {
        // The settings hold a key that may spend real money. A site that points its own name at 127.0.0.1 is its
        // own origin to the browser, and only the `Host` header gives it away.
        _ if !names_loopback(&headers) => StatusCode::FORBIDDEN.into_response(),
        Some(json) => {
            ([(CONTENT_TYPE, "application/json"), (CACHE_CONTROL, "no-store")], json.clone())
                .into_response()
        }
        None => StatusCode::SERVICE_UNAVAILABLE.into_response(),
    };
    Router::new().route("/demo.json", get(settings)).fallback_service(ServeDir::new(files))
}

fn names_loopback(headers: &HeaderMap) -> bool {
    let host = headers.get(HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
    matches!(host.split(':').next(), Some("127.0.0.1" | "localhost"))
}
