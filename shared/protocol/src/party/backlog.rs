//! The tables of the later keys, which the ARI announces with the others and sends between its
//! steps. The link would otherwise stand idle for the six round trips of the TLS handshake.

use std::collections::VecDeque;

use ari_mpc::Announcement;

use crate::wire::ToAgent;
use crate::{Channel, Result, Transport};

/// What 100 Mbit/s bring in one step of the agent's: a round trip of 50 ms, and as much computing.
pub const STEP: usize = 1_400_000;

/// Tables that are announced, and have yet to leave.
#[derive(Default)]
pub struct Backlog {
    keys: VecDeque<Vec<u8>>,
    /// How many bytes of the first have left.
    sent: usize,
}

impl Backlog {
    /// Adds a key's tables.
    pub async fn announce<C: Channel>(
        &mut self,
        transport: &mut Transport<C>,
        tables: Vec<u8>,
    ) -> Result<()> {
        let announcement = Announcement::of(&tables);
        self.keys.push_back(tables);
        transport.send(ToAgent::Announcement(announcement)).await
    }

    pub fn memory(&self) -> usize {
        self.keys.iter().map(Vec::capacity).sum()
    }

    /// Sends the next `len` bytes, or as many as there are.
    pub async fn send<C: Channel>(
        &mut self,
        transport: &mut Transport<C>,
        mut len: usize,
    ) -> Result<()> {
        while let Some(tables) = self.keys.front().filter(|_| len > 0) {
            let bytes = tables[self.sent..][..len.min(tables.len() - self.sent)].to_vec();
            (self.sent, len) = (self.sent + bytes.len(), len - bytes.len());
            if self.sent == tables.len() {
                self.keys.pop_front();
                self.sent = 0;
            }
            transport.send(ToAgent::Tables(bytes.into())).await?;
        }
        Ok(())
    }
}
