//! An ARI that a test drives by hand, through the same steps as the real one.

use std::cell::Cell;
use std::rc::Rc;

use ari_circuit::{Backend, SubBytes};
use ari_mpc::{Garbler, GarblerWire, Rng};
use ari_template::Lane;
use futures_util::FutureExt;
use rand::SeedableRng;

use super::pipe::Pipe;
use super::provider::Provider;
use super::router::{Router, receipt_key};
use super::{API_KEY, NOW, Rig};
use crate::handshake::ari::{self, Established, Greeted};
use crate::party::AriEnd;
use crate::query::Draft;
use crate::request::Request;
use crate::wire::{Credential, ToAgent, ToAri};
use crate::{Code, Error, Mode, Result, Transport};

pub struct Impostor {
    pub end: AriEnd<Pipe, Provider>,
    pub router: Rc<Router>,
    pub credential: Credential,
    provider: String,
    pub host: String,
    pub lane: Lane,
}

impl Rig {
    /// Has `script` serve the next session, from where there is an engine. Once it is through, the
    /// ARI waits for whatever the agent still has to say.
    pub fn impersonate(
        &self,
        script: impl AsyncFnOnce(&mut Impostor, Greeted) -> Result<()> + 'static,
    ) {
        let router = self.router.clone();
        self.impostor.replace(Some(Box::new(move |pipe| {
            let session = async move {
                let cheat = async {
                    let (mut ari, greeted) = Impostor::accept(router.clone(), pipe).await?;
                    script(&mut ari, greeted).await?;
                    ari.end.flush().await?;
                    let said = ari.end.recv().await.is_ok();
                    Ok(Error::new(Code::Internal, if said { "the agent went on" } else { SILENCE }))
                };
                let (Ok(outcome) | Err(outcome)) = cheat.await;
                router.error.replace(Some(outcome));
            };
            session.boxed_local()
        })));
    }

    /// Asserts that the agent caught the script, left without another word, and that the provider
    /// got no request.
    #[track_caller]
    pub fn assert_caught(&self, error: Option<Error>, cause: &str) {
        assert!(error.as_ref().is_some_and(|error| !error.sent), "{error:?}");
        super::assert_error(error, Code::Tampered, cause);
        self.assert_silent();
    }

    #[track_caller]
    pub fn assert_silent(&self) {
        self.assert_refused(Code::Internal, SILENCE);
        assert!(self.provider().take_received().is_empty());
    }
}

const SILENCE: &str = "the agent said nothing more";

impl Impostor {
    async fn accept(router: Rc<Router>, pipe: Pipe) -> Result<(Self, Greeted)> {
        let mut transport = Transport::new(pipe, usize::MAX);
        let _: ToAri = transport.recv().await?;
        let (catalog, receipt_key) = (router.catalog.to_json(), receipt_key().public());
        transport.send(ToAgent::Welcome { catalog, balance: 0, available: 0, receipt_key }).await?;
        let ToAri::Connect { provider, lane, mpc_message } = transport.recv().await? else {
            panic!()
        };

        let header = (lane == Lane::Handover).then(|| ("authorization".into(), "Bearer ".into()));
        let credential = Credential { len: API_KEY.len() as u16, header };
        let (engine, greeted) =
            ari::greet(&mut transport, (credential.clone(), mpc_message), Rng::seed_from_u64(1))
                .await?;
        let end = AriEnd::new(transport, engine);
        let host = router.catalog.provider(&provider)?.host.clone();
        Ok((Self { end, router, credential, provider, host, lane }, greeted))
    }

    pub fn dial(&self) -> impl Future<Output = Result<Provider>> + use<> {
        std::future::ready(Ok(self.router.provider.clone()))
    }

    /// An honest handshake.
    pub async fn handshake(&mut self, greeted: Greeted) -> Result<Established> {
        let (place, dial) = ((self.host.as_str(), self.lane), self.dial());
        ari::run(&mut self.end, greeted, place, (&self.router.trust, NOW), dial).await
    }

    /// Admits a joint call, and gives its record.
    pub async fn admit(&mut self) -> Result<Draft> {
        let ToAri::Call(call) = self.end.recv().await? else { panic!() };
        let quote =
            self.router.catalog.provider(&self.provider)?.quote(&call.template, &call.shape)?;
        self.end
            .transport
            .send(ToAgent::Admitted { id: "0".into(), hold: quote.hold, available: 0, first: 0 })
            .await?;
        let place = (self.host.as_str(), &self.credential);
        match Request::new(&quote.template, &call.shape, place, Mode::Joint, 0)? {
            Request::Joint(draft) => Ok(draft),
            _ => panic!(),
        }
    }
}

/// Garbles `a ∧ ¬b` in place of one AND gate.
pub struct Twisted<'g> {
    garbler: &'g Garbler,
    countdown: Cell<isize>,
}

impl<'g> Twisted<'g> {
    pub fn new(garbler: &'g Garbler, gate: isize) -> Self {
        Self { garbler, countdown: Cell::new(gate) }
    }
}

impl Backend for Twisted<'_> {
    type Bit = GarblerWire;

    fn constant(&self, value: bool) -> GarblerWire {
        self.garbler.constant(value)
    }

    fn xor(&self, x: GarblerWire, y: GarblerWire) -> GarblerWire {
        x ^ y
    }

    fn and(&self, x: GarblerWire, y: GarblerWire) -> GarblerWire {
        let twisted = self.countdown.replace(self.countdown.get() - 1) == 0;
        self.garbler.and(x, y ^ self.constant(twisted))
    }
}

impl SubBytes for Twisted<'_> {}
