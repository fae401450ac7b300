//! Whole calls: an honest agent, a real ARI, and providers that behave as real ones do.

mod billing;
mod connections;
mod hosts;
mod http2;
mod interop;
mod key_update;
mod parallel;
mod stream_usage;
mod streams;
mod templates;

use ari_protocol::agent::Settlement;
use ari_protocol::receipt::Receipt;
use ari_protocol::{Code, Error};
use ari_server::ledger::{Call, Filter};
use ari_tests::harness::{Reply, Stack};

/// Asserts that the stand-in's last reply was delivered, and billed at the tokens that it reported.
#[track_caller]
fn assert_billed(stack: &Stack, reply: &Reply) {
    let receipt = reply.receipt();
    assert_eq!((reply.status, receipt.status), (200, Some(200)), "{}", reply.text());
    let reported =
        stack.provider.calls().pop().and_then(|seen| seen.usage).expect("a model replied");
    let count = |class| receipt.usage.get(class).copied().unwrap_or(0);
    assert_eq!((count("input"), count("output")), (reported.input, reported.output));
    assert_ne!(receipt.charge, "0");
}

#[track_caller]
fn assert_error(error: Option<&Error>, code: Code, cause: &str, sent: bool) {
    let error = error.unwrap_or_else(|| panic!("no error about {cause:?}"));
    assert!(error.code == code && error.message.contains(cause) && error.sent == sent, "{error:?}");
}

#[track_caller]
fn assert_unproven(reply: &Reply) {
    assert!(matches!(reply.settlement, Ok(Settlement::Unproven(_))), "{:?}", reply.settlement);
}

/// Asserts that the provider provably broke the call off, which settles it as a forfeit.
#[track_caller]
fn assert_forfeit(reply: &Reply) -> &Receipt {
    match &reply.settlement {
        Ok(Settlement::Settled(receipt)) if receipt.is_forfeit() => receipt,
        other => panic!("not a forfeit: {other:?}"),
    }
}

/// Every call in the ledger, oldest first.
async fn ledger(stack: &Stack) -> Vec<Call> {
    stack.server.ledger().calls(&Filter::default(), None).await.unwrap()
}

/// An OpenAI reply that says `content`, and costs $0.000021.
fn completion(content: &str) -> String {
    let choices = serde_json::json!([{ "message": { "content": content } }]);
    format!(r#"{{"choices":{choices},"usage":{{"prompt_tokens":100,"completion_tokens":10}}}}"#)
}
