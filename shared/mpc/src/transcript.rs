//! What the two sides say to each other, and the running hashes from which challenges are drawn.
//!
//! Every check takes its weights from here (Fiat and Shamir), so none needs a round trip. A
//! challenge covers all the data that its prover has written up to that point, every message of its
//! verifier's, and all that both have [bound](Transcript::bind). So it follows all OT messages,
//! commitments, input labels and reported colours, and nothing can be chosen to suit it.
//!
//! Of the tables only the commitments are hashed. No weighted claim depends on their other bytes.

use ari_circuit::{from_bits, to_bits};
use sha2::{Digest, Sha256};

use crate::offset::Offset;
use crate::primitives::hash::{hasher, oracle};
use crate::primitives::prg::Seed;
use crate::{Block, Error, Result};

/// Everything that a side has written since its last message.
#[derive(Clone, Default)]
pub struct MpcMessage {
    /// The garbler's tables, which may be sent long before they are evaluated.
    pub tables: Vec<u8>,
    /// The rest, which the next step must use up.
    pub data: Vec<u8>,
}

/// What stands for the hash of the commitments, in a message without tables.
const NO_TABLES: Seed = [0; 32];

/// One direction of the conversation.
#[derive(Default)]
struct Flow {
    /// A hash of all the messages that have travelled.
    messages: Seed,
    /// The data of the message that is being written or read.
    data: Vec<u8>,
    /// A hash of the messages before that one, and of the first `hashed` bytes of its data.
    running: Sha256,
    hashed: usize,
}

impl Flow {
    fn begin(&mut self, data: Vec<u8>) -> Vec<u8> {
        (self.running, self.hashed) = (hasher("flow").chain_update(self.messages), 0);
        std::mem::replace(&mut self.data, data)
    }

    fn absorb_message(&mut self, commitments: &Seed) {
        self.messages = oracle("message", &[&self.messages, commitments, &self.data]);
    }

    fn up_to(&mut self, len: usize) -> Seed {
        self.running.update(&self.data[self.hashed..len]);
        self.hashed = len;
        self.running.clone().finalize().into()
    }
}

/// One side's view of both directions.
///
/// Gates cannot return errors, so a failure is remembered: reads then give zeros, and nothing more
/// can be sent.
pub(crate) struct Transcript {
    sent: Flow,
    received: Flow,
    read: usize,
    /// A hash of the public values that both sides have bound.
    public: Seed,
    failure: Option<Error>,
}

impl Transcript {
    pub fn new() -> Self {
        let mut sent = Flow::default();
        sent.begin(Vec::new());
        Self { sent, received: Flow::default(), read: 0, public: [0; 32], failure: None }
    }

    /// Remembers the first failure, and gives it back.
    pub fn fail(&mut self, error: Error) -> Error {
        *self.failure.get_or_insert(error)
    }

    /// Fails with `error` unless `holds`. Also reports any earlier failure.
    pub fn require(&mut self, holds: bool, error: Error) -> Result<()> {
        if holds { self.failure.map_or(Ok(()), Err) } else { Err(self.fail(error)) }
    }

    /// Checks that nothing has failed and that the last message's data is used up.
    pub fn settle(&mut self) -> Result<()> {
        let unread = std::mem::take(&mut self.received.data).len() - std::mem::take(&mut self.read);
        self.received.hashed = 0;
        self.require(unread == 0, Error::Malformed)
    }

    /// Ends an outgoing message that has no tables.
    pub fn collect(&mut self) -> Result<MpcMessage> {
        self.collect_with(&NO_TABLES).map(|(data, _)| MpcMessage { tables: Vec::new(), data })
    }

    /// Takes in a message that must have no tables.
    pub fn deliver(&mut self, message: MpcMessage) -> Result<()> {
        self.require(message.tables.is_empty(), Error::Malformed)?;
        self.deliver_with(message.data, &NO_TABLES).map(drop)
    }

    /// Ends an outgoing message whose tables' commitments have this hash. Gives its data, and the
    /// challenge for those tables.
    pub fn collect_with(&mut self, commitments: &Seed) -> Result<(Vec<u8>, Seed)> {
        self.settle()?;
        self.sent.absorb_message(commitments);
        let challenge = self.challenge("tables", self.sent.messages, &self.received);
        Ok((self.sent.begin(Vec::new()), challenge))
    }

    /// Takes in what the other side has [collected](Self::collect_with), and gives the same challenge.
    pub fn deliver_with(&mut self, data: Vec<u8>, commitments: &Seed) -> Result<Seed> {
        self.settle()?;
        self.received.begin(data);
        self.received.absorb_message(commitments);
        Ok(self.challenge("tables", self.received.messages, &self.sent))
    }

    /// Makes every later challenge depend on something that both sides know without sending it.
    pub fn bind(&mut self, public: &[u8]) {
        self.public = oracle("public value", &[&self.public, public]);
    }

    /// The challenge to what this side has written about OTs or bits under `O`.
    pub fn own_challenge<O: Offset>(&mut self) -> Seed {
        let written = self.sent.up_to(self.sent.data.len());
        self.challenge(O::NAME, written, &self.received)
    }

    /// The other side's [`own_challenge`](Self::own_challenge), at the point that has been read.
    pub fn peer_challenge<O: Offset>(&mut self) -> Seed {
        let read = self.received.up_to(self.read);
        self.challenge(O::NAME, read, &self.sent)
    }

    fn challenge(&self, purpose: &str, prover: Seed, verifier: &Flow) -> Seed {
        oracle(purpose, &[&self.public, &prover, &verifier.messages])
    }

    pub fn read<const N: usize>(&mut self) -> [u8; N] {
        let Some(&bytes) = self.received.data[self.read..].first_chunk() else {
            self.fail(Error::Malformed);
            return [0; N];
        };
        self.read += N;
        bytes
    }

    pub fn read_block(&mut self) -> Block {
        Block::from_bytes(self.read())
    }

    pub fn read_bits(&mut self, count: usize) -> Vec<bool> {
        let bytes: Vec<_> = (0..count.div_ceil(8)).map(|_| self.read::<1>()[0]).collect();
        to_bits(&bytes).as_flattened()[..count].to_vec()
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.sent.data.extend_from_slice(bytes);
    }

    pub fn write_block(&mut self, block: Block) {
        self.write(&block.to_bytes());
    }

    pub fn write_bits(&mut self, bits: impl IntoIterator<Item = bool>) {
        self.write(&from_bits(&bits.into_iter().collect::<Vec<_>>()));
    }
}
