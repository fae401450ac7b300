//! The API's description, in OpenAPI 3.1.

mod schemas;

use serde_json::{Map, Value, json};

use self::schemas::{array, choice, named, object, schemas, text};
use super::input::{DEFAULT_LIMIT, MAX_BODY, MAX_LIMIT};
use crate::admin::usage::Format;
use crate::ledger::{Dimension, Group, Order, Range, State};

pub(super) fn description() -> Value {
    let about = format!(
        "Keys, credit and usage of one ARI. Amounts are US dollars, as decimal strings. A body may have at most {} KiB. \
         A refused request changes nothing.",
        MAX_BODY >> 10
    );
    json!({
        "openapi": "3.1.0",
        "info": { "title": "TrustedARI admin API", "version": "1", "description": about },
        "security": [{ "token": [] }],
        "paths": paths(),
        "components": {
            "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } },
            "schemas": schemas(),
        },
    })
}

fn paths() -> Value {
    let key = [path("A key's identifier or name")];
    let call = [path("A call's identifier")];
    let by_key = || query("key", text("Only this key's, by its identifier or name"));
    let day = |about| json!({ "type": "string", "format": "date", "description": about });
    let selection = [
        by_key(),
        query("model", text("Only this model's calls")),
        query("since", day("The first day, in UTC")),
        query("until", day("The last day, in UTC")),
    ];
    let by = [query("by", array(choice::<Group>("What to add calls up by")))];
    let order = [query("order", choice::<Order>("Which come first; by default the oldest"))];
    let paging = [
        query("after", text("The `next` of the previous page")),
        query(
            "limit",
            json!({ "type": "integer", "minimum": 1, "maximum": MAX_LIMIT, "default": DEFAULT_LIMIT }),
        ),
    ];
    let search = [query("search", text("Part of a name or identifier"))];
    let listing = [
        query(
            "state",
            array(choice::<State>("By default `sent`, `stored`, and any that cost a forfeit")),
        ),
        query(
            "forfeited",
            json!({ "type": "boolean", "description": "Only calls that cost a forfeit" }),
        ),
    ];
    let format = [query("format", choice::<Format>("By default `csv`"))];
    let view = [
        query("range", choice::<Range>("By default `30d`")),
        query("by", choice::<Dimension>("By default `provider`")),
    ];
    let usage = json!({ "anyOf": [named("Receipt"), named("Total")] });

    let mut export = operation(
        ["exportUsage", "All that `listUsage` would give, as one stream"],
        &[&format, &by, &selection],
        array(usage.clone()),
    );
    export["responses"]["200"]["content"]["text/csv"] = json!({ "schema": { "type": "string" } });
    let mut create = taking(
        "NewKey",
        operation(["createKey", "Make a key. It is shown this once"], &[], named("CreatedKey")),
    );
    let responses = create["responses"].as_object_mut().expect("they are an object");
    let created = responses.remove("200").into_iter().map(|created| ("201".into(), created));
    responses.extend(created);

    json!({
        "/admin/v1/keys": {
            "get": operation(["listKeys", "List keys"], &[&search, &order, &paging], page(named("ListedKey"))),
            "post": create,
        },
        "/admin/v1/keys/{id}": {
            "get": operation(["getKey", "A key, with how far it is from its limits"], &[&key], named("KeyWithLimits")),
            "patch": taking("Restrictions", operation(["updateKey", "Change the restrictions given"], &[&key], named("Key"))),
        },
        "/admin/v1/keys/{id}/credit": {
            "post": taking("Credit", operation(["creditKey", "Add credit, or take some back"], &[&key], named("CreditedKey"))),
        },
        "/admin/v1/keys/{id}/revoke": {
            "post": operation(["revokeKey", "End a key for good"], &[&key], named("Key")),
        },
        "/admin/v1/keys/{id}/resume": {
            "post": operation(["resumeKey", "Lift a suspension"], &[&key], named("Key")),
        },
        "/admin/v1/usage": {
            "get": operation(["listUsage", "Signed receipts, or totals with `by`"], &[&by, &selection, &paging], page(usage)),
        },
        "/admin/v1/usage/export": { "get": export },
        "/admin/v1/calls": {
            "get": operation(["listCalls", "List calls"], &[&listing, &selection, &order, &paging], page(named("ListedCall"))),
        },
        "/admin/v1/calls/{id}": {
            "get": operation(["getCall", "A call, with its receipt"], &[&call], named("CallWithReceipt")),
        },
        "/admin/v1/calls/{id}/refund": {
            "post": operation(["refundCall", "Waive the charge of a call that has no proven usage"], &[&call], named("RefundedCall")),
        },
        "/admin/v1/changes": {
            "get": operation(["listChanges", "The record of administrative changes"], &[&[by_key()], &order, &paging], page(named("Change"))),
        },
        "/admin/v1/overview": {
            "get": operation(["getOverview", "What the dashboard shows"], &[&view], named("Overview")),
        },
        "/admin/v1/reload": {
            "post": operation(["reload", "Have this node read its prices, providers and secrets again"], &[], named("Reloaded")),
        },
        "/admin/v1/openapi.json": {
            "get": operation(["getDescription", "This description"], &[], json!({ "type": "object" })),
        },
    })
}

fn operation([id, summary]: [&str; 2], parameters: &[&[Value]], answer: Value) -> Value {
    json!({
        "operationId": id,
        "summary": summary,
        "parameters": parameters.concat(),
        "responses": {
            "200": { "description": "Done", "content": content(answer) },
            "default": { "description": "Refused or failed", "content": content(named("Failure")) },
        },
    })
}

fn taking(body: &str, mut operation: Value) -> Value {
    operation["requestBody"] = json!({ "required": true, "content": content(named(body)) });
    operation
}

fn content(schema: Value) -> Map<String, Value> {
    Map::from_iter([("application/json".into(), json!({ "schema": schema }))])
}

fn path(about: &str) -> Value {
    json!({ "name": "id", "in": "path", "required": true, "schema": text(about) })
}

fn query(name: &str, schema: Value) -> Value {
    json!({ "name": name, "in": "query", "explode": false, "schema": schema })
}

fn page(item: Value) -> Value {
    let next = "Pass it as `after` for the next page. It is null on the last, and only there";
    object([
        json!({ "data": array(item), "next": { "type": ["string", "null"], "description": next } }),
    ])
}
