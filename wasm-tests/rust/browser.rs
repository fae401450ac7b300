//! The whole call from WASM in a browser, against a live ari-server. `make test` starts one, and by
//! hand it takes:
//!
//! ```sh
//! target/debug/ari-server demo --serve > wasm-tests/live.json &
//! scripts/with-wasm wasm-pack test --headless --chrome wasm-tests
//! ```
#![cfg(target_arch = "wasm32")]

use ari_protocol::agent::{Connection, Session, Settlement, Target};
use ari_protocol::{Channel, Code, Error, Result};
use ari_template::{Filled, LaneChoice, Money, Options};
use ari_tls::Trust;
use futures_util::{SinkExt, StreamExt};
use gloo_net::http::Request;
use gloo_net::websocket::Message;
use gloo_net::websocket::futures::WebSocket;
use serde_json::{Value, json};
use wasm_bindgen_test::{wasm_bindgen_test, wasm_bindgen_test_configure};

wasm_bindgen_test_configure!(run_in_browser);

struct Socket(WebSocket);

impl Channel for Socket {
    async fn send(&mut self, frame: Vec<u8>) -> Result<()> {
        self.0.send(Message::Bytes(frame)).await.map_err(lost)
    }

    async fn recv(&mut self) -> Result<Vec<u8>> {
        match self.0.next().await {
            Some(Ok(Message::Bytes(frame))) => Ok(frame),
            other => Err(lost(other)),
        }
    }

    fn now(&self) -> u64 {
        js_sys::Date::now() as u64
    }
}

fn lost(cause: impl std::fmt::Debug) -> Error {
    Error::new(Code::ConnectionLost, format!("{cause:?}"))
}

/// The ARI that live.json describes.
struct Live(Value);

impl Live {
    async fn find() -> Self {
        let text = Request::get("/live.json").send().await.unwrap().text().await.unwrap();
        Self(serde_json::from_str(&text).expect("no ARI is running; see the head of this file"))
    }

    async fn session(&self) -> Session<Socket> {
        let url = format!("{}/v1/ws", self.0["url"].as_str().unwrap());
        let socket = Socket(WebSocket::open(&url).unwrap());
        Session::open(socket, self.0["key"].as_str().unwrap()).await.unwrap()
    }

    fn trust(&self) -> Trust {
        let mut trust = Trust::mozilla();
        trust.add_pem(self.0["extraRoots"][0].as_str().unwrap()).unwrap();
        trust
    }
}

fn chat(session: &Session<Socket>, lane: LaneChoice, stream: bool) -> Filled {
    let messages = json!([{ "role": "user", "content": "Hello" }]);
    let arguments = json!({ "model": "gpt-4o-mini", "messages": messages, "stream": stream });
    let options = Options { lane, ..Options::default() };
    session.welcome().catalog.fill("openai.chat", &arguments.to_string(), &options).unwrap()
}

async fn connect(
    session: Session<Socket>,
    call: &Filled,
    trust: &Trust,
) -> Result<Connection<Socket>> {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).unwrap();
    let Filled { provider, host, lane, .. } = call;
    let now = (js_sys::Date::now() / 1000.0) as u64;
    let key_headers = &Vec::from_iter(call.template.secret_header());
    let target = Target { provider, host, lane: *lane, key_headers, trust, identity: None, now };
    session.connect(target, seed.into(), |_| {}).await
}

/// Makes a plain call and a streamed one on one connection, and checks what they cost.
async fn two_billed_calls(lane: LaneChoice) {
    let live = Live::find().await;
    let session = live.session().await;
    let opening_balance = session.welcome().balance;
    let calls = [false, true].map(|stream| chat(&session, lane, stream));
    let mut connection = connect(session, &calls[0], &live.trust()).await.unwrap();

    let mut spent = 0;
    for call in &calls {
        connection.begin(call, None).await.unwrap();
        connection.send(call).await.unwrap();
        assert_eq!(connection.head().await.unwrap().status, 200);
        let mut body = Vec::new();
        while let Some(chunk) = connection.chunk().await.unwrap() {
            body.extend(chunk);
        }
        let body = String::from_utf8(body).unwrap();
        assert!(body.contains("Hello"), "{body}");

        let Settlement::Settled(receipt) = connection.settle(|_| false).await.unwrap() else {
            panic!("the call did not settle");
        };
        let usage = usage_in(&body);
        let tokens = |name: &str| usage[name].as_i64().unwrap();
        let cost = 150 * tokens("prompt_tokens") + 600 * tokens("completion_tokens");
        assert_eq!(receipt.charge, Money(cost).to_string());
        spent += cost;
    }
    assert_eq!(live.session().await.welcome().balance, opening_balance - spent);
}

fn usage_in(body: &str) -> Value {
    let event = body.rsplit("data: ").nth(1).unwrap_or(body);
    serde_json::from_str::<Value>(event).unwrap()["usage"].take()
}

#[wasm_bindgen_test]
async fn the_joint_lane_makes_billed_calls() {
    two_billed_calls(LaneChoice::Joint).await;
}

#[wasm_bindgen_test]
async fn the_hand_over_lane_makes_billed_calls() {
    two_billed_calls(LaneChoice::Handover).await;
}

#[wasm_bindgen_test]
async fn the_agent_checks_the_certificate_against_its_own_roots() {
    let session = Live::find().await.session().await;
    let call = chat(&session, LaneChoice::Auto, false);
    let refusal = connect(session, &call, &Trust::mozilla()).await.err();
    assert_eq!(refusal.map(|error| error.code), Some(Code::ProviderUntrusted));
}
