//! What an ARI earns and what is going wrong, as the dashboard shows it.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{Result, keys, plots};
use crate::clock::{self, Millis};
use crate::ledger::{Dimension, Ledger, Range, Risk, Series, Sums, dollars};

/// The series that are shown one by one. The plots have a colour for each, and one for the rest.
const SHOWN: usize = plots::COLOURS.len() - 1;

/// More than any configuration has.
const MAX_PROVIDERS: usize = 1000;

/// The keys that are shown for their exposure or their strikes.
const KEYS_AT_RISK: usize = 10;

pub(super) async fn overview(ledger: &Ledger, range: Range, by: Dimension) -> Result<Value> {
    let now = clock::now();
    let (providers, latencies, risks) = tokio::try_join!(
        ledger.series(Dimension::Provider, range, MAX_PROVIDERS, now),
        ledger.latencies(range, [50, 95], now),
        ledger.risks(now),
    )?;
    let mut shown = match by {
        Dimension::Provider => providers.iter().take(SHOWN).cloned().collect(),
        _ => ledger.series(by, range, SHOWN, now).await?,
    };
    let names = match by {
        Dimension::Key => ledger.names(shown.iter().map(|it| it.name.clone()).collect()).await?,
        _ => BTreeMap::new(),
    };
    let starts: Vec<_> = range.starts(now).collect();
    shown.extend(rest(&providers, &shown, starts.len()));

    let series = shown.iter().enumerate().map(|(index, Series { name, steps })| {
        json!({
            "id": (index < SHOWN).then_some(name),
            "name": names.get(name).unwrap_or(name),
            "colour": plots::colour(index),
            "total": describe(sum(steps)),
            "revenue": Vec::from_iter(steps.iter().map(|step| dollars(step.charge))),
            "calls": Vec::from_iter(steps.iter().map(|step| step.calls)),
        })
    });
    let health = providers.iter().enumerate().map(|(index, Series { name, steps })| {
        let latency = latencies.get(name);
        json!({
            "name": name,
            "colour": plots::colour(index),
            "total": describe(sum(steps)),
            "median_ms": latency.map(|[median, _]| median),
            "p95_ms": latency.map(|[_, p95]| p95),
        })
    });
    let open = open(ledger, risks).await?;
    let axis = plots::Axis { starts: &starts, step: range.step() };
    let mean = |sums: &Sums| (sums.timed > 0).then(|| sums.millis as f64 / sums.timed as f64);
    Ok(json!({
        "times": Vec::from_iter(starts.iter().map(|start: &Millis| clock::rfc3339(*start))),
        "total": describe(sum(providers.iter().flat_map(|series| &series.steps))),
        "series": Value::from_iter(series),
        "providers": Value::from_iter(health),
        "open": open,
        "plots": {
            "revenue": plots::bars(&axis, &shown, |sums| sums.charge as f64 / 1e9, plots::Unit::Dollars),
            "calls": plots::bars(&axis, &shown, |sums| sums.calls as f64, plots::Unit::Count),
            "errors": plots::bars(&axis, &providers, |sums| sums.errors as f64, plots::Unit::Count),
            "latency": plots::lines(&axis, &providers, mean, plots::Unit::Millis),
        },
    }))
}

/// What is at risk in all, and for the keys that have the most strikes or else the most exposed.
async fn open(ledger: &Ledger, risks: BTreeMap<String, Risk>) -> Result<Value> {
    let mut ranked = Vec::from_iter(&risks);
    ranked.sort_by_key(|(_, risk)| Reverse((risk.strikes, risk.exposed)));
    let mut keys = Vec::new();
    for (id, risk) in ranked.into_iter().take(KEYS_AT_RISK) {
        let account = ledger.for_reports().account(id).await?;
        keys.push(json!({
            "id": id,
            "name": account.name,
            "status": keys::status(&account),
            "balance": dollars(account.balance),
            "held": dollars(risk.held),
            "exposed": dollars(risk.exposed),
            "strikes": risk.strikes,
        }));
    }
    let sum = |part: fn(&Risk) -> i64| risks.values().map(part).fold(0, i64::saturating_add);
    Ok(json!({
        "calls": sum(|risk| risk.open_calls),
        "held": dollars(sum(|risk| risk.held)),
        "exposed": dollars(sum(|risk| risk.exposed)),
        "strikes": sum(|risk| risk.strikes),
        "keys": keys,
    }))
}

/// What `all` have beyond `shown`, if more could have been shown.
fn rest(all: &[Series], shown: &[Series], steps: usize) -> Option<Series> {
    let at = |series: &[Series], step: usize| sum(series.iter().map(|series| &series.steps[step]));
    let steps: Vec<_> = (0..steps).map(|step| at(all, step).plus(&at(shown, step), -1)).collect();
    (shown.len() == SHOWN && sum(&steps).calls > 0).then(|| Series { name: "Others".into(), steps })
}

fn sum<'a>(steps: impl IntoIterator<Item = &'a Sums>) -> Sums {
    steps.into_iter().fold(Sums::default(), |sum, step| sum.plus(step, 1))
}

fn describe(sums: Sums) -> Value {
    json!({
        "revenue": dollars(sums.charge),
        "calls": sums.calls,
        "errors": sums.errors,
        "forfeits": sums.forfeits,
        "forfeited": dollars(sums.forfeited),
    })
}
