//! The admin listener's routes: the API under `/admin/v1`, and the dashboard's files.

mod dashboard;
mod failure;
mod guard;
mod input;
mod keys;
mod openapi;
mod reports;

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Extension, Json, Router, middleware};
use serde_json::{Value, json};

use self::failure::Failure;
use self::input::Input;
use crate::ledger::Ledger;
use crate::node::Node;

type Answer<T = Json<Value>> = Result<T, Failure>;

pub(crate) fn router(node: Arc<Node>) -> Router {
    let api = Router::new()
        .route("/admin/v1/keys", get(keys::list).post(keys::create))
        .route("/admin/v1/keys/{id}", get(keys::show).patch(keys::update))
        .route("/admin/v1/keys/{id}/credit", post(keys::credit))
        .route("/admin/v1/keys/{id}/revoke", post(keys::revoke))
        .route("/admin/v1/keys/{id}/resume", post(keys::resume))
        .route("/admin/v1/usage", get(reports::usage))
        .route("/admin/v1/usage/export", get(reports::export))
        .route("/admin/v1/calls", get(reports::calls))
        .route("/admin/v1/calls/{id}", get(reports::call))
        .route("/admin/v1/calls/{id}/refund", post(reports::refund))
        .route("/admin/v1/changes", get(reports::changes))
        .route("/admin/v1/overview", get(reports::overview))
        .route("/admin/v1/reload", post(reload))
        .route("/admin/v1/openapi.json", get(async || Json(openapi::description())))
        .method_not_allowed_fallback(async || {
            Failure::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
        })
        .fallback(async || {
            Failure::new(StatusCode::NOT_FOUND, "no such route; see /admin/v1/openapi.json")
        })
        .layer(middleware::from_fn_with_state(node.clone(), guard::admit))
        .with_state(node);
    api.merge(dashboard::router()).layer(middleware::map_response(guard::confine))
}

async fn reload(
    State(node): State<Arc<Node>>,
    Extension(ledger): Extension<Ledger>,
    input: Input,
) -> Answer {
    input.finish()?;
    // It runs to its end, and is recorded, even if the client leaves.
    let reloaded = tokio::spawn(async move { node.reload(&ledger).await }).await;
    match reloaded.map_err(anyhow::Error::from).flatten() {
        Ok(reloaded) => Ok(Json(json!(reloaded))),
        Err(error) => Err(Failure::new(StatusCode::UNPROCESSABLE_ENTITY, format!("{error:#}"))),
    }
}
