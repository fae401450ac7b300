//! `/admin/v1/keys` and below.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde_json::Value;

use super::Answer;
use super::input::{Id, Input, page, search};
use crate::admin::keys::{self, Created, NewKey};
use crate::admin::restrictions::Restrictions;
use crate::admin::values;
use crate::ledger::{Account, Ledger, Page};
use crate::node::Node;

pub(super) async fn list(Extension(ledger): Extension<Ledger>, mut input: Input) -> Answer {
    let search = input.optional("search", search)?.unwrap_or_default();
    let order = input.optional("order", values::word)?.unwrap_or_default();
    let (after, limit) = input.paging()?;
    input.finish()?;
    let Page { items, next } =
        ledger.search_accounts(&search, order, after.as_ref(), limit).await?;
    Ok(page(Page { items: keys::describe_all(&ledger, &items).await?, next }))
}

pub(super) async fn create(
    State(node): State<Arc<Node>>,
    Extension(ledger): Extension<Ledger>,
    mut input: Input,
) -> Answer<(StatusCode, Json<Value>)> {
    // Many clients send `null` for a member that is not set, which must not exempt a key.
    input.ignore_null("exposure");
    let new = NewKey {
        name: input.required("name", values::name)?,
        credit: input.optional("credit", values::amount)?.unwrap_or(0),
        parent: input.optional("parent", values::name)?,
        restrictions: restrictions(input)?,
    };
    let Created { account, key, warning } =
        keys::create(&ledger, new, &node.vaults.names()).await?;
    let mut created = keys::describe(&account);
    (created["key"], created["warning"]) = (key.expose().into(), warning.into());
    Ok((StatusCode::CREATED, Json(created)))
}

pub(super) async fn show(Extension(ledger): Extension<Ledger>, Id(id): Id, input: Input) -> Answer {
    input.finish()?;
    Ok(Json(keys::show(&ledger, &id).await?))
}

pub(super) async fn update(
    State(node): State<Arc<Node>>,
    Extension(ledger): Extension<Ledger>,
    Id(id): Id,
    input: Input,
) -> Answer {
    let restrictions = restrictions(input)?;
    let account = keys::find(&ledger, &id).await?;
    keys::update(&ledger, &account, restrictions, &node.vaults.names()).await?;
    changed(&ledger, account).await
}

pub(super) async fn credit(
    Extension(ledger): Extension<Ledger>,
    Id(id): Id,
    mut input: Input,
) -> Answer {
    let amount = input.required("amount", values::signed_amount)?;
    let reference = input.optional("reference", values::name)?;
    input.finish()?;
    let account = keys::find(&ledger, &id).await?;
    let added = keys::credit(&ledger, &account.id, amount, reference).await?;
    let mut credited = changed(&ledger, account).await?;
    credited["repeated"] = (!added).into();
    Ok(credited)
}

pub(super) async fn revoke(
    Extension(ledger): Extension<Ledger>,
    Id(id): Id,
    input: Input,
) -> Answer {
    input.finish()?;
    let account = keys::find(&ledger, &id).await?;
    ledger.revoke(&account.id).await?;
    changed(&ledger, account).await
}

pub(super) async fn resume(
    Extension(ledger): Extension<Ledger>,
    Id(id): Id,
    input: Input,
) -> Answer {
    input.finish()?;
    let account = keys::find(&ledger, &id).await?;
    ledger.resume(&account.id).await?;
    changed(&ledger, account).await
}

/// The key as it now stands.
async fn changed(ledger: &Ledger, account: Account) -> Answer {
    Ok(Json(keys::describe(&ledger.account(&account.id).await?)))
}

/// All that is left of the input.
fn restrictions(mut input: Input) -> Answer<Restrictions> {
    let restrictions = Restrictions {
        providers: input.list("providers", values::name)?,
        models: input.list("models", values::name)?,
        budget: input.liftable("budget", values::amount)?,
        period: input.optional("period", values::word)?,
        calls_per_minute: input.numeric("calls_per_minute", values::count)?,
        tokens_per_minute: input.numeric("tokens_per_minute", values::count)?,
        expires: input.liftable("expires", values::expiry)?,
        exposure: input.numeric("exposure", values::multiple)?,
    };
    input.finish().map(|()| restrictions)
}
