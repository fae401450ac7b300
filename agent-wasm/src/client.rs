//! One agent's settings, and what it has learnt of its ARI.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use ari_protocol::agent::{Connecting, Progress, Session, Target, Welcome};
use ari_protocol::wire::MAX_CALLS;
use ari_protocol::{Code, Error, Mode};
use ari_template::{Filled, Lane, LaneChoice, Options};
use js_sys::{Date, Function};
use serde::Deserialize;
use serde_json::json;
use sha2::{Digest, Sha256};
use wasm_bindgen::prelude::*;
use zeroize::Zeroizing;

use crate::call::Call;
use crate::catalog;
use crate::connection::Connection;
use crate::control::Control;
use crate::js::{Result, Socket, invalid, seed};
use crate::lanes::Lanes;
use crate::price_limit::PriceLimit;
use crate::settings::Settings;

/// How many calls with a token cap of the SDK's choosing fit into what is left for holds.
const CALLS_AT_ONCE: u64 = 16;

/// Opens sessions and fills templates.
#[wasm_bindgen]
pub struct Client {
    settings: Settings,
    /// The latest session's, whose catalogue fills calls.
    welcome: RefCell<Option<Rc<Welcome>>>,
    price_limit: RefCell<PriceLimit>,
    /// What the ARI last said is left for holds.
    available: Rc<Cell<u64>>,
    lanes: Rc<Lanes>,
}

#[derive(Deserialize)]
struct Route {
    provider: String,
    host: String,
    lane: Lane,
}

#[derive(Deserialize)]
struct RequestHead {
    method: String,
    host: String,
    path: String,
    query: String,
    headers: Vec<(String, String)>,
}

#[wasm_bindgen]
impl Client {
    /// Checks the caller's options.
    #[wasm_bindgen(constructor)]
    pub fn new(settings: String) -> Result<Client> {
        let settings = Settings::from_json(&Zeroizing::new(settings))?;
        Ok(Self {
            price_limit: RefCell::new(PriceLimit::new(settings.price_rise)),
            lanes: Rc::new(Lanes::new(settings.options.lane)),
            settings,
            welcome: RefCell::default(),
            available: Rc::default(),
        })
    }

    /// Opens a session for balances and late proofs.
    pub async fn control(&self, socket: Socket) -> Result<Control> {
        let session = Session::open(socket, &self.settings.key).await?;
        self.note(session.welcome())?;
        Ok(Control(Some(session)))
    }

    /// The part of the catalogue that this agent trusts.
    pub fn catalog(&self) -> Result<String> {
        Ok(catalog::describe(&*self.welcome()?, &self.settings.options).to_string())
    }

    /// A name for this key at this ARI, which does not reveal the key.
    pub fn account(&self) -> Result<String> {
        let hash = Sha256::new_with_prefix(b"TrustedARI ticket storage\0")
            .chain_update(self.welcome()?.receipt_key)
            .chain_update(self.settings.key.as_bytes());
        Ok(hex::encode(&hash.finalize()[..8]))
    }

    /// The most calls that the protocol lets one connection carry at once.
    #[wasm_bindgen(js_name = maxCalls)]
    pub fn max_calls() -> usize {
        MAX_CALLS
    }

    /// Fills the template that an HTTP request matches. If it gives no token cap, a `frugal` call gets the least.
    pub fn route(&self, head: &str, body: Vec<u8>, frugal: bool) -> Result<Call> {
        let body = Zeroizing::new(body);
        let RequestHead { method, host, path, query, headers } =
            &serde_json::from_str(head).map_err(|error| invalid("the request", error))?;
        let request = ari_template::Request { method, host, path, query, headers, body: &body };
        let catalog = &self.welcome()?.catalog;
        self.in_usable_lane(frugal, |options| catalog.route(&request, options))
    }

    /// Fills the template `name`.
    pub fn fill(&self, name: &str, arguments: String, frugal: bool) -> Result<Call> {
        let (arguments, catalog) = (Zeroizing::new(arguments), &self.welcome()?.catalog);
        self.in_usable_lane(frugal, |options| catalog.fill(name, &arguments, options))
    }

    /// The route that calls to a provider are likeliest to take.
    #[wasm_bindgen(js_name = usualRoute)]
    pub fn usual_route(&self, name: &str) -> Result<String> {
        let welcome = self.welcome()?;
        let provider = welcome.catalog.provider(name)?;
        let lane = match self.lanes.is_joint_only(name) {
            true => Lane::Joint,
            false => provider.usual_lane(&self.settings.options),
        };
        Ok(json!({ "provider": name, "host": provider.host, "lane": lane }).to_string())
    }

    /// Runs the handshake with a provider, and calls `progress(stage, fraction)` on the way.
    pub async fn connect(
        &self,
        socket: Socket,
        route: String,
        progress: Function,
    ) -> Result<Connection> {
        let Route { provider, host, lane } =
            serde_json::from_str(&route).map_err(|error| invalid("the route", error))?;
        let session =
            Connecting::open(socket, &self.settings.key, (&provider, lane), seed()?).await?;
        self.note(session.welcome())?;
        let offer = session.welcome().catalog.provider(&provider)?;
        let target = Target {
            provider: &provider,
            host: &host,
            lane,
            key_headers: &offer.key_headers(&self.settings.options),
            trust: &self.settings.trust,
            identity: self.settings.identities.get(&provider),
            now: (Date::now() / 1000.0) as u64,
        };
        let report = |step| {
            let (stage, fraction) = match step {
                Progress::Tables(done) => ("tables", 0.1 + 0.4 * done),
                Progress::Handshake => ("handshake", 0.5),
                Progress::Verified => ("verified", 0.7),
            };
            _ = progress.call2(&JsValue::NULL, &stage.into(), &fraction.into());
        };

        let connected = session.finish(target, report).await;
        let connection = self.lanes.note(&provider, connected)?;
        if connection.mode() == Mode::HandoverH1 {
            self.lanes.note_http1(&provider);
        }
        let (available, lanes) = (self.available.clone(), self.lanes.clone());
        Ok(Connection::new(connection, self.settings.ceiling, available, lanes))
    }
}

impl Client {
    /// Takes what the ARI says at the start of a session.
    fn note(&self, welcome: &Welcome) -> Result<()> {
        let welcome = Rc::new(welcome.clone());
        if self.welcome().is_ok_and(|earlier| earlier.receipt_key != welcome.receipt_key) {
            let message = "the ARI's receipt key has changed since this agent connected";
            return Err(Error::new(Code::Tampered, message).into());
        }
        self.available.set(welcome.available);
        self.price_limit.borrow_mut().note(&welcome);
        self.welcome.replace(Some(welcome));
        Ok(())
    }

    fn welcome(&self) -> Result<Rc<Welcome>> {
        self.welcome
            .borrow()
            .clone()
            .ok_or_else(|| Error::new(Code::Internal, "no session is open").into())
    }

    /// Fills a template in the light of what earlier handshakes showed of its provider.
    fn in_usable_lane(
        &self,
        frugal: bool,
        fill: impl Fn(&Options) -> ari_template::Result<Filled>,
    ) -> Result<Call> {
        let http1_only = self.lanes.http1_only();
        let share = if frugal { 0 } else { self.available.get() / CALLS_AT_ONCE };
        let spending_limit = share.min(self.settings.ceiling.unwrap_or(u64::MAX));
        let options = Options { http1_only, spending_limit, ..self.settings.options.clone() };
        let call = fill(&options)?;
        self.price_limit.borrow_mut().check(&call, &self.welcome()?)?;
        if call.lane == Lane::Joint || !self.lanes.is_joint_only(&call.provider) {
            return Ok(Call(call));
        }
        let joint = fill(&Options { lane: LaneChoice::Joint, ..options }).map_err(|error| {
            let message =
                format!("hand-over fails at this provider, and in the joint lane {error}");
            Error { message, ..error.into() }
        });
        Ok(Call(joint?))
    }
}
