//! The bodies of requests and answers, as JSON Schema.

use clap::ValueEnum;
use serde_json::{Map, Value, json};

use crate::admin::values::words;
use crate::ledger::{Period, State};

pub(super) fn schemas() -> Value {
    let name = json!({ "type": "string", "minLength": 1, "maxLength": 200 });
    let repeated = json!({ "repeated": flag("It had been done before, so nothing changed") });
    let named_key = json!({ "name": or_null(text("The key's name")) });
    let new_key = json!({
        "name": name,
        "credit": amount("The opening credit"),
        "parent": or_null(text("The identifier or name of the key that it belongs to")),
    });
    let credit = json!({
        "amount": amount("Below zero, it takes credit back"),
        "reference": or_null(text("Your name for this payment. However often it is sent, it counts once")),
    });
    let created = json!({
        "key": text("The secret that agents connect with"),
        "warning": or_null(text("Set if the name was already in use")),
    });
    let limits = json!({
        "exposure_left": or_null(amount("Of the limit that it shares with its parent or children; null if it is exempt")),
        "strike_limit": count("The strikes that suspend it"),
    });
    let total = json!({
        "calls": count("Those that have a receipt"),
        "unproven": count("Those that were never proven"),
        "usage": counts("By price class"),
        "charge": amount("What they cost"),
    });
    let groups =
        ["day", "key", "name", "provider", "model"].map(|name| (name, text("If grouped by it")));
    json!({
        "NewKey": partly(&["name"], [new_key, restrictions()]),
        "Restrictions": partly(&[], [restrictions()]),
        "Credit": partly(&["amount"], [credit]),
        "Key": object([key(), restrictions()]),
        "CreatedKey": object([key(), restrictions(), created]),
        "CreditedKey": object([key(), restrictions(), repeated.clone()]),
        "ListedKey": object([key(), restrictions(), risk()]),
        "KeyWithLimits": object([key(), restrictions(), risk(), limits]),
        "ListedCall": object([call(), named_key.clone()]),
        "CallWithReceipt": object([call(), json!({ "receipt": { "anyOf": [named("Receipt"), { "type": "null" }] } })]),
        "RefundedCall": object([call(), repeated]),
        "Receipt": {
            "type": "object",
            "description": "Signed by the ARI; see docs/receipts.md",
            "required": ["format", "id", "time", "account", "provider", "usage", "charge", "signer", "signature"],
        },
        "Total": partly(&["calls", "unproven", "usage", "charge"], [Value::from_iter(groups), total]),
        "Change": object([named_key, json!({
            "id": count("Later changes have higher numbers"),
            "time": time(),
            "source": text("`api`, `cli` or `signal`"),
            "actor": text("The client's address, or the name of the command's user"),
            "action": text("Such as `keys.credit`"),
            "key": or_null(text("The identifier of the key that it concerns")),
            "details": { "type": "object" },
        })]),
        "Overview": overview(),
        "Reloaded": object([json!({
            "added": array(text("A provider")),
            "changed": array(text("A provider whose prices, templates or secrets differ")),
            "removed": array(text("A provider")),
            "needs_restart": array(text("A setting that differs from the running one, and was not applied")),
        })]),
        "Failure": object([json!({
            "error": object([json!({ "code": text("Such as `invalid_request`"), "message": text("The cause") })]),
        })]),
    })
}

fn key() -> Value {
    json!({
        "id": text("The public identifier"),
        "name": text("The operator's label"),
        "status": status(),
        "balance": amount("Credits less charges"),
        "held": amount("The holds of its open calls"),
        "created": time(),
        "parent": or_null(text("The identifier of the key that it belongs to")),
    })
}

fn status() -> Value {
    json!({ "type": "string", "enum": ["active", "revoked", "expired", "suspended", "in_debt"] })
}

fn risk() -> Value {
    json!({
        "exposed": amount("The most that calls without a proof may cost the operator"),
        "strikes": count("Calls of the past day that were never proven"),
    })
}

/// In a request, `null` lifts one.
fn restrictions() -> Value {
    let limit = |about| or_null(json!({ "type": "integer", "minimum": 1, "description": about }));
    json!({
        "providers": or_null(array(text("It may use only these, unless there are none"))),
        "models": or_null(array(text("The same; a trailing * matches any ending"))),
        "budget": or_null(amount("The most that it may spend in each period")),
        "period": { "anyOf": [choice::<Period>("The budget's, in UTC; by default `month`"), { "type": "null" }] },
        "calls_per_minute": limit("The most calls in any minute"),
        "tokens_per_minute": limit("The proven tokens of a minute at which calls are refused"),
        "expires": or_null(text("2027-01-31, 2027-01-31T12:00:00Z, or from now as in 30d")),
        "exposure": { "anyOf": [
            limit("Its limit, as a multiple of its balance plus what it has paid. Null if it is exempt, or a child"),
            { "const": "none", "description": "Exempts a new key, which gets the default for null" },
        ] },
    })
}

fn call() -> Value {
    json!({
        "time": time(),
        "id": text("The call's identifier"),
        "key": text("The identifier of the key that pays"),
        "provider": text("The provider's name"),
        "model": or_null(text("Null for a tool")),
        "state": choice::<State>("Where it stands"),
        "hold": amount("What was set aside"),
        "charge": amount("What it has cost"),
        "reason": or_null(text("Why it has no proven usage")),
        "status": or_null(count("The HTTP status, if it was proven")),
        "forfeited": flag("Whether it cost a forfeit"),
    })
}

fn overview() -> Value {
    let total = object([json!({
        "revenue": amount("Charges, less refunds"),
        "calls": count("Closed calls"),
        "errors": count("Those that the provider refused, failed or broke off"),
        "forfeits": count("Those that cost a forfeit"),
        "forfeited": amount("What those cost"),
    })]);
    let legend =
        json!({ "name": text("What to call it"), "colour": text("In the plots"), "total": total });
    let series = json!({
        "id": or_null(text("The provider, model or key; null for the rest")),
        "revenue": array(amount("In each step")),
        "calls": array(count("In each step")),
    });
    let latency = || or_null(count("Rounded up by at most 19%"));
    let held = json!({ "held": amount("The holds of open calls") });
    let key = json!({ "id": text("Its identifier"), "name": text("Its name"), "status": status(), "balance": amount("Its balance") });
    let open =
        json!({ "calls": count("Open calls"), "keys": array(object([key, held.clone(), risk()])) });
    let plots = ["revenue", "calls", "errors", "latency"].map(|name| (name, text("SVG")));
    object([json!({
        "times": array(time()),
        "total": total,
        "series": array(object([legend.clone(), series])),
        "providers": array(object([legend, json!({ "median_ms": latency(), "p95_ms": latency() })])),
        "open": object([open, held, risk()]),
        "plots": object([Value::from_iter(plots)]),
        "node": object([json!({
            "connections": count("This node's WebSockets"),
            "running_calls": count("This node's calls"),
            "errors": counts("This node's refusals and failures since it started, by code"),
        })]),
    })])
}

/// An object with all the members of `parts`.
pub(super) fn object<const N: usize>(parts: [Value; N]) -> Value {
    let mut object = partly(&[], parts);
    let members = object["properties"].as_object().into_iter().flatten();
    object["required"] = members.map(|(name, _)| name.as_str()).collect();
    object
}

/// An object that needs only the `required` ones.
fn partly<const N: usize>(required: &[&str], parts: [Value; N]) -> Value {
    let members: Map<_, _> =
        parts.iter().filter_map(Value::as_object).flat_map(Map::clone).collect();
    json!({ "type": "object", "properties": members, "required": required })
}

pub(super) fn named(schema: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{schema}") })
}

pub(super) fn array(items: Value) -> Value {
    json!({ "type": "array", "items": items })
}

pub(super) fn text(about: &str) -> Value {
    json!({ "type": "string", "description": about })
}

pub(super) fn choice<T: ValueEnum>(about: &str) -> Value {
    json!({ "type": "string", "enum": words::<T>(), "description": about })
}

fn amount(about: &str) -> Value {
    json!({ "type": "string", "pattern": r"^-?[0-9]+(\.[0-9]{1,9})?$", "description": about })
}

fn count(about: &str) -> Value {
    json!({ "type": "integer", "description": about })
}

fn counts(about: &str) -> Value {
    json!({ "type": "object", "additionalProperties": { "type": "integer" }, "description": about })
}

fn flag(about: &str) -> Value {
    json!({ "type": "boolean", "description": about })
}

fn time() -> Value {
    json!({ "type": "string", "format": "date-time" })
}

fn or_null(mut schema: Value) -> Value {
    schema["type"] = json!([schema["type"], "null"]);
    schema
}
