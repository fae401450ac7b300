//! The protocol's channel to an agent.

use std::sync::Arc;

use ari_protocol::{Channel, Result};
use axum::extract::ws::WebSocket;

use crate::clock;
use crate::http::websocket::Socket;
use crate::node::{Node, Reservation};

/// The server's end of a WebSocket, which closes in good order wherever the protocol drops it.
pub(super) struct AgentChannel {
    socket: Option<Socket<WebSocket>>,
    node: Arc<Node>,
    /// From when it has shown a key. Before that, its messages are short.
    reservation: Option<Reservation>,
}

impl AgentChannel {
    pub fn new(node: Arc<Node>, socket: WebSocket) -> Self {
        let socket = Some(Socket::serving(socket, node.config.timeouts.stall));
        Self { socket, node, reservation: None }
    }

    /// From now on, the memory that its messages take counts against `account`.
    pub fn assign(&mut self, account: &str) {
        self.reservation = Some(Reservation::new(&self.node.memory, account));
    }

    fn socket(&mut self) -> &mut Socket<WebSocket> {
        self.socket.as_mut().expect("the socket is taken only on drop")
    }
}

impl Channel for AgentChannel {
    async fn send(&mut self, frame: Vec<u8>) -> Result<()> {
        self.socket().send(frame).await
    }

    async fn recv(&mut self) -> Result<Vec<u8>> {
        self.socket().recv().await
    }

    fn now(&self) -> u64 {
        clock::now().unsigned_abs()
    }

    fn reserve(&mut self, bytes: usize) -> Result<()> {
        Ok(self.reservation.iter_mut().try_for_each(|reservation| reservation.resize(bytes))?)
    }
}

impl Drop for AgentChannel {
    fn drop(&mut self) {
        if let Some(socket) = self.socket.take() {
            self.node.sessions.spawn_on(socket.close(), &self.node.runtime);
        }
    }
}
