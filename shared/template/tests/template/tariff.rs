//! The program by which a contract works out a fee gives what the ledger charges.

use ari_template::{Catalog, Options, Prices, Provider, Rule};
use serde_json::json;

use crate::support::catalog;

fn prices(rng: &mut fastrand::Rng) -> Prices {
    let mut price = || format!("{}.{:09}", rng.u8(..20), rng.u32(..1_000_000_000));
    let mut table = json!({ "input": price(), "output": price(), "above": { "tokens": 3000, "input": price() } });
    let classes = ["cached_input", "cache_write", "cache_write_1h", "audio_input", "audio_output"];
    for class in classes.into_iter().chain(["search", "call", "success", "credit", "bytes"]) {
        table[class] = price().into();
    }
    serde_json::from_value(table).unwrap()
}

/// Each built-in template's rule with all of its items, and with none.
fn rules(catalog: &Catalog) -> Vec<Rule> {
    let templates = catalog.providers.iter().flat_map(|provider: &Provider| &provider.templates);
    let rules = templates.flat_map(|template| {
        let items: Vec<_> = template.items().map(String::from).collect();
        [template.rule(false, &[]).unwrap(), template.rule(false, &items).unwrap()]
    });
    rules.collect()
}

#[test]
fn a_tariff_gives_the_charge_of_every_built_in_rule() {
    let (mut rng, mut compared) = (fastrand::Rng::with_seed(18), 0);
    for rule in rules(&catalog()) {
        for _ in 0..200 {
            let prices = prices(&mut rng);
            let mut value = || rng.bool().then(|| 10u64.pow(rng.u32(..6)) + rng.u64(..999));
            let values: Vec<_> =
                rule.selector.paths.iter().map(|_| value().or_else(&mut value)).collect();
            let Ok(usage) = rule.usage(200, &values) else { continue };
            let fee = rule.tariff(&prices).unwrap().fee(&values);
            assert_eq!(fee, prices.charge(&usage).ok(), "{:?} at {values:?}", rule.selector.paths);
            compared += 1;
        }
    }
    assert!(compared > 3000, "{compared}");
}

#[test]
fn a_set_up_gets_the_paths_that_a_call_is_billed_by() {
    let catalog = catalog();
    for stream in [false, true] {
        let arguments = json!({ "model": "gpt-4o-mini", "messages": [], "stream": stream });
        let call =
            catalog.fill("openai.chat", &arguments.to_string(), &Options::default()).unwrap();
        let billed = call.template.billing(&call.shape).unwrap();
        assert_eq!(call.template.rule(stream, &[]).unwrap().selector, billed.selector);
    }
    let template =
        catalog.providers.iter().find_map(|it| it.template("tavily.search").ok()).unwrap();
    let refusal = |stream, item: &[String]| template.rule(stream, item).unwrap_err().to_string();
    assert!(refusal(true, &[]).contains("does not stream"));
    assert!(refusal(false, &["audio".into()]).contains("is not an item"));
}
