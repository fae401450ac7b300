//! A stand-in provider, a site that routes to it, and the native agent.

use std::sync::Arc;

use ari_protocol::agent::{Connection, Session, Settlement, Ticket};
use ari_protocol::receipt::Receipt;
use ari_protocol::{Channel, Code, Result};
use ari_server::client::{self, AgentSocket};
use ari_server::ledger::{Call, Ledger, Nanos, State};
use ari_stand_in::{API_KEY, StandIn};
use ari_template::{Catalog, Filled, Money, Options};
use ari_tls::Trust;
use serde_json::json;
use tokio::sync::Mutex;

use crate::postgres::Postgres;
use crate::site::{Process, Site, until};

pub type AgentConnection = Connection<AgentSocket>;

/// A socket on which a test can speak beside the agent.
#[derive(Clone)]
pub struct Shared(Arc<Mutex<AgentSocket>>);

impl Shared {
    pub fn new(socket: AgentSocket) -> Self {
        Self(Arc::new(socket.into()))
    }
}

impl Channel for Shared {
    async fn send(&mut self, frame: Vec<u8>) -> Result<()> {
        self.0.lock().await.send(frame).await
    }

    async fn recv(&mut self) -> Result<Vec<u8>> {
        self.0.lock().await.recv().await
    }

    fn now(&self) -> u64 {
        ari_server::clock::now().unsigned_abs()
    }
}

/// What a key starts with: one dollar.
pub const CREDIT: Nanos = 1_000_000_000;

pub struct Stack {
    pub provider: StandIn,
    pub site: Site,
    pub ledger: Ledger,
    pub key: String,
    pub trust: Trust,
    catalog: Catalog,
}

impl Stack {
    pub async fn new(postgres: Option<&Postgres>, settings: &str) -> Self {
        Self::with_keys(postgres, settings, &[API_KEY]).await
    }

    /// The provider accepts all of `keys`, and the ARI starts with the first.
    pub async fn with_keys(postgres: Option<&Postgres>, settings: &str, keys: &[&str]) -> Self {
        let options = ari_stand_in::Options {
            keys: keys.iter().map(|key| key.to_string()).collect(),
            ..Default::default()
        };
        let provider = StandIn::start(options).await.unwrap();
        let (database, address) =
            (postgres.map_or("sqlite://ari.db".into(), Postgres::url), provider.addr());
        let site = Site::new(&format!(
            "listen = '127.0.0.1:0'\ndatabase = '{database}'\nextra_roots = ['ca.pem']\n{settings}
             [providers.openai]\nsecret_file = 'secret'\nconnect_to = '{address}'
             prices.gpt-4o-mini = {{ input = '0.15', output = '0.60' }}
             prices.o3 = {{ input = '2', output = '8' }}
             [providers.slack]\nsecret_file = 'secret'\nconnect_to = '{address}'
             prices.'slack.post_message' = {{ success = '0.001' }}"
        ));
        site.write("ca.pem", provider.ca_pem());
        site.write("secret", keys[0]);
        let config = site.config();
        let catalog = Catalog {
            providers: config.providers.into_values().map(|entry| entry.provider).collect(),
        };
        Self {
            key: site.key("agent", "1"),
            ledger: site.ledger().await,
            trust: config.trust,
            catalog,
            provider,
            site,
        }
    }

    /// A hand-over call to a model.
    pub fn chat(&self, prompt: &str, stream: bool) -> Filled {
        let messages = json!([{ "role": "user", "content": prompt }]);
        let request = json!({ "model": "gpt-4o-mini", "max_tokens": 500, "stream": stream, "messages": messages });
        self.catalog.fill("openai.chat", &request.to_string(), &Options::default()).unwrap()
    }

    /// A joint call to a tool, which costs a tenth of a cent.
    pub fn post(&self) -> Filled {
        self.catalog
            .fill("slack.post_message", r#"{"channel":"C1","text":"hi"}"#, &Options::default())
            .unwrap()
    }

    pub async fn open(&self, node: &Process) -> Session<AgentSocket> {
        client::open(&node.url, &self.key).await.unwrap()
    }

    pub async fn try_connect(&self, node: &Process, call: &Filled) -> Result<AgentConnection> {
        Box::pin(client::connect(client::open(&node.url, &self.key).await?, call, &self.trust))
            .await
    }

    pub async fn connect(&self, node: &Process, call: &Filled) -> Box<AgentConnection> {
        Box::new(self.try_connect(node, call).await.unwrap())
    }

    /// Has a call admitted on a new connection, and sends it as far as the provider.
    pub async fn send(&self, node: &Process, call: &Filled) -> (Box<AgentConnection>, Ticket) {
        let (mut connection, before) =
            (self.connect(node, call).await, self.provider.calls().len());
        let ticket = connection.begin(call, None).await.unwrap();
        Box::pin(connection.send(call)).await.unwrap();
        until("the request to arrive", async || {
            (self.provider.calls().len() > before).then_some(())
        })
        .await;
        (connection, ticket)
    }

    pub async fn reaches(&self, ticket: &Ticket, state: State) -> Call {
        let reached =
            async || self.ledger.call(ticket.id()).await.ok().filter(|call| call.state == state);
        until(&format!("a call to be {state}"), reached).await
    }

    /// Checks the key's balance and holds, and that the books add up.
    pub async fn assert_funds(&self, balance: Nanos, held: Nanos) {
        let account = self.ledger.account_of(&self.key).await.unwrap();
        assert_eq!((account.balance, account.held), (balance, held));
        assert_eq!(self.ledger.unbalanced().await.unwrap(), [""; 0]);
    }

    /// What the provider's latest reply should cost.
    pub fn latest_cost(&self) -> Nanos {
        let usage = self.provider.calls().last().unwrap().usage.unwrap();
        (usage.input * 150 + usage.output * 600) as Nanos
    }
}

/// Makes a whole call, which must settle, and gives its charge.
pub async fn pay(connection: &mut AgentConnection, call: &Filled) -> Nanos {
    charge(Box::pin(client::call(connection, call)).await.unwrap().settlement)
}

pub async fn settle(connection: &mut AgentConnection) -> Result<Settlement> {
    Box::pin(connection.settle(|_| false)).await
}

#[track_caller]
pub fn receipt(settlement: Settlement) -> Receipt {
    match settlement {
        Settlement::Settled(receipt) => *receipt,
        other => panic!("not settled: {other:?}"),
    }
}

#[track_caller]
pub fn charge(settlement: Settlement) -> Nanos {
    receipt(settlement).charge.parse::<Money>().unwrap().0
}

/// The message of a failure that must have this code.
#[track_caller]
pub fn refused<T>(result: Result<T>, code: Code) -> String {
    let error = result.map(drop).unwrap_err();
    assert_eq!(error.code, code, "{error}");
    error.message
}
