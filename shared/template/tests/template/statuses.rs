//! What a reply costs by its status alone.

use ari_template::{Charge, Filled, LaneChoice::Auto, Rule};
use serde_json::json;

use crate::support::*;

const WITHOUT_RESULT: [u16; 15] =
    [301, 302, 303, 304, 307, 308, 405, 406, 410, 411, 414, 415, 421, 431, 451];

fn rule(call: &Filled) -> Rule {
    call.template.billing(&call.shape).unwrap()
}

#[test]
fn a_status_that_carries_no_result_is_free_in_every_revision() {
    let catalog = catalog();
    let call = post(&catalog, CHAT, chat("gpt-4o-mini", json!({})), &lane(Auto)).unwrap();
    let revisions = catalog.provider("openai").unwrap().revisions();
    let chats: Vec<_> = revisions.filter(|template| template.name() == "openai.chat").collect();
    assert_eq!(chats.len(), 2);
    for rule in chats.iter().map(|template| template.billing(&call.shape).unwrap()) {
        for status in WITHOUT_RESULT.into_iter().chain([204, 400, 529]) {
            assert_eq!(rule.charge(status), Charge::Free, "{status}");
        }
        assert_eq!([200, 418].map(|s| rule.charge(s)), [Charge::ByUsage, Charge::Forfeit]);
    }
}

#[test]
fn an_error_that_can_carry_a_result_costs_a_forfeit() {
    let query = r#"{"project":"p","query":"q"}"#;
    let bigquery = rule(&catalog().fill("bigquery.query", query, &lane(Auto)).unwrap());
    for status in [400, 403, 404, 410, 412, 500] {
        assert_eq!(bigquery.charge(status), Charge::Forfeit, "{status}");
    }
    assert!([302, 401, 429].into_iter().all(|status| bigquery.is_free(status)));

    let request = chat("gpt-4o-mini", json!({}));
    let url = "api.groq.com/openai/v1/chat/completions";
    let groq = post(&groq(Default::default()), url, request, &lane(Auto)).unwrap();
    assert_eq!(rule(&groq).charge(400), Charge::Forfeit);
}

#[test]
fn a_call_with_a_fixed_price_pays_it_for_an_empty_success_and_for_what_its_template_names() {
    let charges = |billing: &str| {
        let (catalog, options) = custom(&CHECKOUT.replace("free = [\"4xx\", \"5xx\"]", billing));
        let order = r#"{"buyer":"a","addr":"b","item":"SKU-0042"}"#;
        let rule = rule(&catalog.fill("shop.checkout", order, &options).unwrap());
        [204, 303, 307, 500].map(|status| rule.charge(status))
    };
    use Charge::{ByUsage, Free};
    assert_eq!(charges(""), [ByUsage, Free, Free, ByUsage]);
    assert_eq!(charges("not_free = [\"303\"]"), [ByUsage, ByUsage, Free, ByUsage]);
}
