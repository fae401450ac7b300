//! An agent and an ARI, with a tap between them through which a test makes either one cheat.

pub mod impostor;
pub mod liar;
pub mod pipe;
pub mod provider;
pub mod router;

use std::cell::RefCell;
use std::pin::pin;
use std::rc::Rc;
use std::sync::{Arc, LazyLock};

pub use ari_stand_in::API_KEY;
use ari_stand_in::{Authority, KeyKind, Options};
use ari_template::{Catalog, Filled, LaneChoice, Template};
use ari_tls::Trust;
use ari_tls::http2::{flag, kind};
use futures_util::future::{Either, LocalBoxFuture, select};
use serde_json::{Value, json};

use crate::agent::{self, Job, Settlement, Target};
use crate::receipt::Receipt;
use crate::reply::index::ReplyIndex;
use crate::wire::{self, ToAgent, ToAri};
use crate::{Code, Error, Mode, Result, Transport};
use pipe::{Pipe, Tasks, pipe};
use provider::{Inner, Provider, data, frame};
use router::{CIRCUITS, Router};

/// Within the validity of the stand-in's certificates.
pub const NOW: u64 = 1_800_000_000;

pub type Connection = agent::Connection<Pipe>;

/// Steps that no honest agent takes by themselves.
impl Connection {
    /// Declares the latest call's end, whatever has been read of its reply.
    pub(crate) async fn prove(&mut self, job: Option<&Job>, deferred: bool) -> Result<()> {
        self.end_call(self.latest(), job, deferred).await
    }

    /// The ARI's next answer, unchecked.
    pub(crate) async fn answer(&mut self) -> Result<ToAgent> {
        loop {
            if let Some(answer) = self.end.inbox.answers.as_mut().unwrap().pop_front() {
                return Ok(answer);
            }
            assert!(self.end.inbox.sort(self.end.transport.recv().await?)?.is_none());
        }
    }

    pub(crate) async fn call_state(&mut self) -> Result<wire::CallState> {
        let ToAgent::CallState(call_state) = self.answer().await? else { panic!("not a state") };
        Ok(call_state)
    }

    pub(crate) fn index(&self) -> &ReplyIndex {
        &self.reader.reply(self.ticket().unwrap().binding.stream).unwrap().index
    }
}

/// Rewrites a message on its way, or drops it.
type Hook<M> = Box<dyn FnMut(M) -> Option<M>>;

/// Serves a session in the router's place.
type Server = Box<dyn FnOnce(Pipe) -> LocalBoxFuture<'static, ()>>;

#[derive(Default)]
pub struct Tap {
    up: Option<Hook<ToAri>>,
    down: Option<Hook<ToAgent>>,
    /// Every message, and whether it went to the ARI.
    pub log: Vec<(bool, Vec<u8>)>,
}

pub struct Rig {
    pub mode: Mode,
    pub router: Rc<Router>,
    /// The agent's roots and clock.
    pub trust: Trust,
    pub now: u64,
    pub tap: Rc<RefCell<Tap>>,
    impostor: RefCell<Option<Server>>,
    tasks: Tasks,
}

pub fn trust(pem: &str) -> Trust {
    let mut trust = Trust::mozilla();
    trust.add_pem(pem).unwrap();
    trust
}

fn catalog() -> Catalog {
    let mut openai = ari_template::Provider::builtin("openai").unwrap();
    let prices = json!({"input": "0.15", "cached_input": "0.075", "output": "0.60"});
    openai.prices.insert("gpt-4o-mini".into(), serde_json::from_value(prices).unwrap());
    let checkout =
        Template::from_toml(include_str!("../../../../../examples/templates/checkout.toml"));
    let shop =
        ari_template::Provider::custom("shop", "shop.example", vec![checkout.unwrap()]).unwrap();
    let mut providers = vec![openai, shop];
    providers
        .extend(["tavily", "github"].map(|name| ari_template::Provider::builtin(name).unwrap()));
    let qdrant = Some("qdrant.example");
    providers.push(
        ari_template::Provider::compatible("qdrant", "qdrant", qdrant, Default::default()).unwrap(),
    );
    providers.iter_mut().for_each(|provider| provider.secret_len = API_KEY.len());
    Catalog { providers }
}

impl Rig {
    pub fn new(mode: Mode) -> Self {
        Self::with(mode, Options::default(), |_| {})
    }

    pub fn with(mode: Mode, options: Options, adjust: impl FnOnce(&mut Router)) -> Self {
        let authority = Arc::new(Authority::new(KeyKind::default()).unwrap());
        let mut router = Router {
            catalog: catalog(),
            trust: trust(authority.pem()),
            provider: Provider::new(
                &authority,
                &Options { http2: mode == Mode::HandoverH2, ..options },
            ),
            fields: [("store", "north"), ("coupon", "WINTER50")].into(),
            calls: Default::default(),
            error: Default::default(),
        };
        adjust(&mut router);
        let (router, trust) = (Rc::new(router), trust(authority.pem()));
        Self {
            mode,
            router,
            trust,
            now: NOW,
            tap: Rc::default(),
            impostor: None.into(),
            tasks: Tasks::default(),
        }
    }

    pub fn provider(&self) -> &Provider {
        &self.router.provider
    }

    /// Makes the agent cheat from now on.
    pub fn up(&self, hook: impl FnMut(ToAri) -> Option<ToAri> + 'static) {
        self.tap.borrow_mut().up = Some(Box::new(hook));
    }

    /// Makes the ARI cheat from now on.
    pub fn down(&self, hook: impl FnMut(ToAgent) -> Option<ToAgent> + 'static) {
        self.tap.borrow_mut().down = Some(Box::new(hook));
    }

    pub fn try_run<T>(&self, future: impl Future<Output = T>) -> Option<T> {
        self.tasks.try_run(future)
    }

    pub fn run<T>(&self, future: impl Future<Output = T>) -> T {
        self.try_run(future).unwrap_or_else(|| panic!("stuck; the ARI: {:?}", self.router.error))
    }

    /// A channel to a new session of the ARI's.
    pub fn channel(&self) -> Pipe {
        let ((agent, near), (far, ari)) = (pipe(), pipe());
        match self.impostor.take() {
            Some(serve) => self.tasks.spawn(serve(ari)),
            None => self.tasks.spawn(self.router.clone().serve(ari)),
        }
        let tap = self.tap.clone();
        self.tasks.spawn(async move { _ = relay(near, far, &tap).await });
        agent
    }

    pub fn session(&self) -> agent::Session<Pipe> {
        self.run(agent::Session::open(self.channel(), "key")).unwrap()
    }

    pub fn target<'a>(&'a self, provider: &'a str, host: &'a str) -> Target<'a> {
        static HEADERS: LazyLock<[(String, String); 2]> = LazyLock::new(|| {
            [("authorization", "Bearer "), ("api-key", "")]
                .map(|(name, prefix)| (name.into(), prefix.into()))
        });
        let (lane, trust, now) = (self.mode.lane(), &self.trust, self.now);
        Target { provider, host, lane, key_headers: &*HEADERS, trust, identity: None, now }
    }

    pub fn try_connect(&self, provider: &str, host: &str) -> Option<Result<Connection>> {
        self.try_run(self.session().connect(self.target(provider, host), [2; 32].into(), drop))
    }

    pub fn openai(&self) -> Result<Connection> {
        self.try_connect("openai", "api.openai.com").expect("the handshake is stuck")
    }

    pub fn connect(&self, provider: &str) -> Connection {
        let host = &self.router.catalog.provider(provider).unwrap().host;
        self.try_connect(provider, host).unwrap().unwrap()
    }

    /// What the provider has received, from the latest call's HEADERS frame on.
    pub fn last_request(&self) -> Vec<u8> {
        let received = self.provider().take_received();
        let stream = self.router.calls.borrow().last().unwrap().binding.stream.unwrap();
        let at = received.windows(4).position(|bytes| bytes == stream.to_be_bytes()).unwrap();
        received[at - 5..].into()
    }

    pub fn shop(&self) -> Connection {
        self.connect("shop")
    }

    pub fn fill(&self, name: &str, arguments: Value) -> Filled {
        let shop = &self.router.catalog.providers[1];
        let options = ari_template::Options {
            lane: if self.mode == Mode::Joint { LaneChoice::Joint } else { LaneChoice::Handover },
            hosts: [("qdrant".into(), "qdrant.example".into())].into(),
            pinned: vec![shop.templates[0].digest_at(&shop.host)],
            ..Default::default()
        };
        self.router.catalog.fill(name, &arguments.to_string(), &options).unwrap()
    }

    pub fn chat(&self, prompt: &str, stream: bool) -> Filled {
        let messages = json!([{"role": "user", "content": prompt}]);
        self.fill(
            "openai.chat",
            json!({"model": "gpt-4o-mini", "messages": messages, "stream": stream}),
        )
    }

    pub fn checkout(&self, buyer: &str, addr: &str) -> Filled {
        self.fill("shop.checkout", json!({"buyer": buyer, "addr": addr, "item": "SKU-0042"}))
    }

    pub fn send(&self, c: &mut Connection, call: &Filled) -> Result<()> {
        self.run(async {
            c.begin(call, None).await?;
            c.send(call).await
        })
    }

    /// Has the provider send `records`, and gives the body that the agent reads.
    pub fn read(&self, c: &mut Connection, records: &[Inner]) -> Result<Vec<u8>> {
        self.provider().send(records);
        self.run(async {
            c.head().await?;
            let mut body = Vec::new();
            while let Some(chunk) = c.chunk().await? {
                body.extend(chunk);
            }
            Ok(body)
        })
    }

    /// A whole call, settled online.
    pub fn call(
        &self,
        c: &mut Connection,
        call: &Filled,
        status: u16,
        body: &str,
    ) -> Result<Settlement> {
        self.send(c, call)?;
        assert_eq!(self.read(c, &self.reply(status, &[body]))?, body.as_bytes());
        self.run(c.settle(|_| false))
    }

    /// The records of a reply to the latest call: its head, then one for each piece of the body.
    pub fn reply(&self, status: u16, pieces: &[&str]) -> Vec<Inner> {
        let Some(stream) = self.router.calls.borrow().last().unwrap().binding.stream else {
            let head = format!("HTTP/1.1 {status} X\r\ntransfer-encoding: chunked\r\n\r\n");
            let last = |i| if i + 1 == pieces.len() { "0\r\n\r\n" } else { "" };
            let chunks = pieces
                .iter()
                .enumerate()
                .map(|(i, p)| format!("{:x}\r\n{p}\r\n{}", p.len(), last(i)));
            return [head].into_iter().chain(chunks).map(data).collect();
        };
        let head = frame(kind::HEADERS, flag::END_HEADERS, stream, format!("\x08\x03{status}"));
        let flags = |i| if i + 1 == pieces.len() { flag::END_STREAM } else { 0 };
        let frames = pieces.iter().enumerate().map(|(i, p)| frame(kind::DATA, flags(i), stream, p));
        [head].into_iter().chain(frames).map(data).collect()
    }

    /// Sends the online proof of a job, whether or not it holds.
    pub fn prove_regardless(&self, c: &mut Connection, job: &Job) {
        let key = (&c.keys.server.traffic.key, job.witness.key);
        self.run(liar::prove(&mut c.end, key, &job.statement.instance, job.witness.reach));
        let (records, claim) = (c.reader.record_log.next(), Some(job.claim.clone()));
        self.run(c.end.transport.send(ToAri::End {
            call: c.latest(),
            records,
            claim,
            deferred: false,
        }))
        .unwrap();
        self.run(c.end.flush()).unwrap();
    }

    /// Settles a job with a plonky2 proof, on a session of its own.
    pub fn submit(&self, job: &Job) -> Result<Settlement> {
        let proof = CIRCUITS.prove(&job.statement.instance, &job.witness, &job.context()).unwrap();
        self.run(self.session().submit(job, proof))
    }

    /// Asserts that the ARI ended its session with this error.
    #[track_caller]
    pub fn assert_refused(&self, code: Code, cause: &str) {
        self.run(async {});
        assert_error(self.router.error.borrow().clone(), code, cause);
    }
}

#[track_caller]
pub fn assert_error(error: Option<Error>, code: Code, cause: &str) {
    let error = error.expect("no error");
    assert!(error.code == code && error.message.contains(cause), "{error:?}");
}

#[track_caller]
pub fn receipt(settlement: Result<Settlement>) -> Receipt {
    match settlement {
        Ok(Settlement::Settled(receipt)) => *receipt,
        other => panic!("not settled: {other:?}"),
    }
}

pub fn contains(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|window| window == part)
}

/// A reply that costs $0.000096.
pub const COMPLETION: &str = r#"{"choices":[{"message":{"content":"a private answer"}}],"usage":{"prompt_tokens":1000,"completion_tokens":10,"prompt_tokens_details":{"cached_tokens":800}}}"#;

async fn relay(near: Pipe, far: Pipe, tap: &RefCell<Tap>) -> Result<()> {
    let (mut agent, mut ari) = (Transport::new(near, usize::MAX), Transport::new(far, usize::MAX));
    fn pass<M: serde::Serialize>(message: M, hook: &mut Option<Hook<M>>) -> Option<M> {
        if let Some(hook) = hook { hook(message) } else { Some(message) }
    }
    loop {
        let next = match select(pin!(agent.recv()), pin!(ari.recv())).await {
            Either::Left((up, _)) => Either::Left(pass(up?, &mut tap.borrow_mut().up)),
            Either::Right((down, _)) => Either::Right(pass(down?, &mut tap.borrow_mut().down)),
        };
        match next {
            Either::Left(Some(message)) => {
                tap.borrow_mut().log.push((true, wire::encode(&message)));
                ari.send(message).await?;
            }
            Either::Right(Some(message)) => {
                tap.borrow_mut().log.push((false, wire::encode(&message)));
                agent.send(message).await?;
            }
            _ => {}
        }
    }
}
