//! A rustls server that does the handshake and reads requests. Tests write its records themselves.

use std::cell::RefCell;
use std::collections::HashMap;
use std::future::poll_fn;
use std::io::Read;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::task::Poll;

use ari_stand_in::{Authority, Options, server_config};
use ari_tls::TrafficSecret;
use ari_tls::http2::{FrameHeader, flag, kind};
use ari_tls::record::APPLICATION_DATA;

use super::pipe::moved;
use crate::{Result, Upstream};

/// A record's inner plaintext.
pub type Inner = Vec<u8>;

pub fn data(content: impl AsRef<[u8]>) -> Inner {
    [content.as_ref(), &[APPLICATION_DATA]].concat()
}

pub fn frame(kind: u8, flags: u8, stream: u32, payload: impl AsRef<[u8]>) -> Vec<u8> {
    let payload = payload.as_ref();
    [&FrameHeader { len: payload.len(), kind, flags, stream }.encode()[..], payload].concat()
}

#[derive(Debug, Default)]
struct Secrets(Mutex<HashMap<String, Vec<u8>>>);

impl rustls::KeyLog for Secrets {
    fn log(&self, label: &str, _: &[u8], secret: &[u8]) {
        self.0.lock().unwrap().insert(label.into(), secret.into());
    }
}

pub struct State {
    pub tls: rustls::ServerConnection,
    /// The application data that it has read.
    pub received: Vec<u8>,
    pub closed: bool,
    outgoing: Vec<u8>,
    seq: u64,
}

#[derive(Clone)]
pub struct Provider {
    pub state: Rc<RefCell<State>>,
    secrets: Arc<Secrets>,
}

impl Provider {
    pub fn new(authority: &Arc<Authority>, options: &Options) -> Self {
        let (mut config, secrets) =
            (server_config(authority, options).unwrap(), Arc::<Secrets>::default());
        config.key_log = secrets.clone();
        config.send_tls13_tickets = 0;
        let tls = rustls::ServerConnection::new(config.into()).unwrap();
        let state = State { tls, received: vec![], closed: false, outgoing: vec![], seq: 0 };
        Self { state: Rc::new(state.into()), secrets }
    }

    pub fn secret(&self, label: &str) -> TrafficSecret {
        TrafficSecret(self.secrets.0.lock().unwrap()[label].clone().try_into().unwrap())
    }

    pub fn send(&self, records: &[Inner]) {
        let (keys, mut state) =
            (self.secret("SERVER_TRAFFIC_SECRET_0").keys(), self.state.borrow_mut());
        for inner in records {
            let record = keys.seal(state.seq, inner).unwrap();
            state.outgoing.extend(record);
            state.seq += 1;
        }
    }

    pub fn send_raw(&self, bytes: impl IntoIterator<Item = u8>) {
        self.state.borrow_mut().outgoing.extend(bytes);
    }

    pub fn take_received(&self) -> Vec<u8> {
        std::mem::take(&mut self.state.borrow_mut().received)
    }
}

impl Upstream for Provider {
    async fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        moved();
        let greeted = {
            let State { tls, received, closed, outgoing, seq } = &mut *self.state.borrow_mut();
            while !bytes.is_empty() && !*closed {
                tls.read_tls(&mut bytes).unwrap();
                *closed = tls.process_new_packets().is_err();
                _ = tls.reader().read_to_end(received);
            }
            while tls.wants_write() {
                tls.write_tls(outgoing).unwrap();
            }
            *seq == 0 && received.starts_with(b"PRI *")
        };
        if greeted {
            // Its settings, with wide windows, and a 404 for the request that brings the API key.
            let settings = frame(kind::SETTINGS, 0, 0, [0, 4, 0x10, 0, 0, 0]);
            let window = frame(kind::WINDOW_UPDATE, 0, 0, [0x10, 0, 0, 0]);
            let reply = frame(kind::HEADERS, flag::END_HEADERS | flag::END_STREAM, 1, [0x20, 0x8d]);
            self.send(&[data([settings, window].concat()), data(reply)]);
        }
        Ok(())
    }

    async fn read(&mut self) -> Result<Vec<u8>> {
        poll_fn(|_| {
            let State { outgoing, closed, .. } = &mut *self.state.borrow_mut();
            if outgoing.is_empty() && !*closed {
                return Poll::Pending;
            }
            moved();
            Poll::Ready(Ok(outgoing.drain(..outgoing.len().min(1 << 16)).collect()))
        })
        .await
    }
}
