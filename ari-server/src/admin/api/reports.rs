//! `/admin/v1/usage`, `/admin/v1/calls`, `/admin/v1/changes` and `/admin/v1/overview`.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};

use super::Answer;
use super::input::{Id, Input, page};
use crate::admin::calls::{self, Listing, Selection};
use crate::admin::usage::{Format, Report, Row};
use crate::admin::{self, changes, keys, values};
use crate::ledger::{Dimension, Ledger, Page, Range};
use crate::node::Node;

pub(super) async fn usage(Extension(ledger): Extension<Ledger>, mut input: Input) -> Answer {
    let report = report(&ledger, &mut input).await?;
    if report.is_grouped() {
        let (after, limit) = input.paging()?;
        input.finish()?;
        let Page { items, next } = report.totals(after.as_ref(), limit).await?;
        return Ok(page(Page { items: items.into_iter().map(Row::json).collect(), next }));
    }
    let (after, limit) = input.paging()?;
    input.finish()?;
    Ok(page(report.receipts(after.as_ref(), limit).await?))
}

/// A failure after the first part breaks the connection, so that no client takes a part for the whole.
pub(super) async fn export(
    Extension(ledger): Extension<Ledger>,
    mut input: Input,
) -> Answer<Response> {
    let format = input.optional("format", values::word)?.unwrap_or(Format::Csv);
    let mut export = report(&ledger, &mut input).await?.export(format);
    input.finish()?;
    let first = export.next().await?;
    let rest = stream::try_unfold(export, |mut export| async move {
        admin::Result::Ok(export.next().await?.map(|part| (part, export)))
    });
    let rest = rest.inspect_err(|error| tracing::error!(%error, "an export failed"));
    let (kind, disposition) = match format {
        Format::Csv => ("text/csv; charset=utf-8", "attachment; filename=usage.csv"),
        Format::Json => ("application/json", "attachment; filename=usage.json"),
    };
    let body = Body::from_stream(stream::iter(first.map(Ok)).chain(rest));
    Ok(([(CONTENT_TYPE, kind), (CONTENT_DISPOSITION, disposition)], body).into_response())
}

pub(super) async fn calls(Extension(ledger): Extension<Ledger>, mut input: Input) -> Answer {
    let flag = |text: &str| text.parse().map_err(|_| "expected true or false".into());
    let listing = Listing {
        state: input.list("state", values::word)?.unwrap_or_default(),
        forfeited: input.optional("forfeited", flag)?.unwrap_or(false),
        selection: selection(&mut input)?,
    };
    let order = input.optional("order", values::word)?.unwrap_or_default();
    let (after, limit) = input.paging()?;
    input.finish()?;
    let filter = listing.filter(&ledger).await?;
    let Page { items, next } = ledger.search_calls(&filter, order, after.as_ref(), limit).await?;
    let items = named(&ledger, items.iter().map(calls::describe).collect()).await?;
    Ok(page(Page { items, next }))
}

pub(super) async fn call(Extension(ledger): Extension<Ledger>, Id(id): Id, input: Input) -> Answer {
    input.finish()?;
    let ledger = ledger.for_reports();
    let call = ledger.call(&id).await?;
    let mut shown = calls::describe(&call);
    shown["receipt"] = match call.state.has_receipt() {
        true => json!(ledger.attach_proof(call.receipt).await?),
        false => json!(null),
    };
    Ok(Json(shown))
}

pub(super) async fn refund(
    Extension(ledger): Extension<Ledger>,
    Id(id): Id,
    input: Input,
) -> Answer {
    input.finish()?;
    let (call, first) = calls::refund(&ledger, &id).await?;
    let mut refunded = calls::describe(&call);
    refunded["repeated"] = (!first).into();
    Ok(Json(refunded))
}

pub(super) async fn changes(Extension(ledger): Extension<Ledger>, mut input: Input) -> Answer {
    let key = input.optional("key", values::name)?;
    let order = input.optional("order", values::word)?.unwrap_or_default();
    let (after, limit) = input.paging()?;
    input.finish()?;
    let account = keys::find_id(&ledger, key).await?;
    let Page { items, next } = ledger.changes(account.as_deref(), order, after, limit).await?;
    let items = named(&ledger, items.iter().map(changes::describe).collect()).await?;
    Ok(page(Page { items, next }))
}

pub(super) async fn overview(State(node): State<Arc<Node>>, mut input: Input) -> Answer {
    let range = input.optional("range", values::word)?.unwrap_or(Range::Month);
    let by = input.optional("by", values::word)?.unwrap_or(Dimension::Provider);
    input.finish()?;
    let mut overview = admin::overview::overview(&node.ledger, range, by).await?;
    overview["node"] = json!({
        "connections": node.metrics.connections.get(),
        "running_calls": node.metrics.running_calls.get(),
        "errors": node.metrics.errors_by_code(),
    });
    Ok(Json(overview))
}

/// Adds the `name` of each item's `key`.
async fn named(ledger: &Ledger, mut items: Vec<Value>) -> Answer<Vec<Value>> {
    let keys = items.iter().filter_map(|item| Some(item["key"].as_str()?.into())).collect();
    let names = ledger.names(keys).await?;
    for item in &mut items {
        item["name"] = json!(item["key"].as_str().map(|key| &names[key]));
    }
    Ok(items)
}

async fn report(ledger: &Ledger, input: &mut Input) -> Answer<Report> {
    let by = input.list("by", values::word)?.unwrap_or_default();
    Ok(Report::new(ledger, selection(input)?, by).await?)
}

fn selection(input: &mut Input) -> Answer<Selection> {
    Ok(Selection {
        key: input.optional("key", values::name)?,
        model: input.optional("model", values::name)?,
        since: input.optional("since", values::day)?,
        until: input.optional("until", values::day)?,
    })
}
