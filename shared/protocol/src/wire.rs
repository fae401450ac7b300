//! The messages between agent and ARI, encoded with postcard.
//!
//! The first variant of each direction keeps its place and its leading fields in every version, so
//! that a mismatch can always be reported.

use ari_mpc::{Announcement, MpcMessage};
use ari_template::{Lane, Shape};
use ari_tls::http2;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::Error;
use crate::billing::Claim;
pub use crate::encoding::encode;

/// The version of everything in this crate that both sides must agree on, circuits included.
///
/// Version 1 did not check the ARI's garbling, so an agent must never fall back to it.
pub const VERSION: u32 = 3;

/// What names a call in the ledger.
pub type CallId = String;

/// What names a call on its connection: how many the agent had asked for there before.
pub type CallNumber = u32;

/// The most calls that one connection carries at once.
pub const MAX_CALLS: usize = 32;

/// From the agent.
#[derive(Serialize, Deserialize)]
pub enum ToAri {
    /// Opens a session.
    Hello {
        /// See [`VERSION`].
        version: u32,
        /// The agent's key at this ARI.
        key: String,
    },
    /// Asks for the balance.
    Balance,
    /// Asks for the stored ciphertext of a call.
    Recover {
        /// The call.
        id: CallId,
        /// How many of its bytes the agent has had.
        from: u64,
    },
    /// Settles a call with an online proof, which ends the session.
    Prove {
        /// The call.
        id: CallId,
        /// What is proven.
        claim: Claim,
        /// The start of the two-party computation.
        #[serde(with = "MpcMessageFields")]
        mpc_message: MpcMessage,
    },
    /// Settles a call with a plonky2 proof.
    Submit {
        /// The call.
        id: CallId,
        /// What is proven.
        claim: Claim,
        /// The proof.
        proof: ByteBuf,
    },
    /// Turns the session into a connection to a provider.
    Connect {
        /// The provider's name in the catalogue. The host is never the agent's to choose.
        provider: String,
        /// The lane of the calls to come.
        lane: Lane,
        /// The start of the two-party computation.
        #[serde(with = "MpcMessageFields")]
        mpc_message: MpcMessage,
    },
    /// The agent's part of the TLS key share, as an uncompressed point.
    KeyShare(ByteBuf),
    /// A step of the two-party computation.
    Mpc(#[serde(with = "MpcMessageFields")] MpcMessage),
    /// Asks for all announced tables now, on a link too slow to bring them while the provider waits.
    Tables,
    /// Enough of the garbled tables have arrived, so the ARI may dial.
    Dial,
    /// The server's flight has verified. An MPC message follows.
    Flight {
        /// The server's handshake traffic secret, so that the ARI can check that flight too.
        server_secret: [u8; 32],
        /// What finishes the TLS handshake.
        client: ClientFlight,
    },
    /// An order of OTs, which may come wherever an ARI with an engine waits for the agent, or its
    /// confirmation, which must come next.
    Ots(#[serde(with = "MpcMessageFields")] MpcMessage),
    /// Asks for the pads of the next joint record, of this many bytes, to be garbled now.
    Prepare(u16),
    /// Asks for a call to be admitted. Answers come in order, and so must the requests.
    Call(Call),
    /// The agent's share of the tag of each joint record.
    Tags(Vec<[u8; 16]>),
    /// Hand-over records, each with what it holds, and the call that any are part of. An MPC message with
    /// the proof of that follows.
    Forward(Option<CallNumber>, Vec<(Piece, ByteBuf)>),
    /// The record of a proven request. An MPC message with its proof follows.
    Proven(CallNumber, ByteBuf),
    /// A reply is over, or a request will not be sent. If there is a claim, an MPC message follows with
    /// each part of its proof. Calls' states come in the order of these messages.
    End {
        /// The call.
        call: CallNumber,
        /// How many of the connection's records the agent has read.
        records: u64,
        /// What the agent proves of the reply.
        claim: Option<Claim>,
        /// Whether the call is to be settled by a plonky2 proof instead.
        deferred: bool,
    },
}

/// What the agent gives the ARI to finish the TLS handshake with.
#[derive(Serialize, Deserialize)]
pub enum ClientFlight {
    /// The client's handshake traffic secret, which then protects nothing that the ARI lacks.
    Secret([u8; 32]),
    /// The records, for a provider that has asked for a certificate.
    Records(ByteBuf),
}

/// What one hand-over record holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Piece {
    /// The request's HEADERS frame.
    Headers,
    /// The next bytes of its body, in one DATA frame on HTTP/2.
    Body,
    /// The acknowledgement of a SETTINGS frame.
    SettingsAck,
    /// The answer to a PING.
    PingAck([u8; 8]),
    /// A WINDOW_UPDATE for the connection.
    WindowUpdate(u32),
}

impl Piece {
    pub(crate) fn control(self) -> Option<http2::Control> {
        match self {
            Self::Headers | Self::Body => None,
            Self::SettingsAck => Some(http2::Control::SettingsAck),
            Self::PingAck(payload) => Some(http2::Control::PingAck(payload)),
            Self::WindowUpdate(by) => Some(http2::Control::WindowUpdate(by)),
        }
    }
}

impl From<http2::Control> for Piece {
    fn from(control: http2::Control) -> Self {
        match control {
            http2::Control::SettingsAck => Self::SettingsAck,
            http2::Control::PingAck(payload) => Self::PingAck(payload),
            http2::Control::WindowUpdate(by) => Self::WindowUpdate(by),
        }
    }
}

/// All that is public about a call.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Call {
    /// The template's name.
    pub template: String,
    /// The digest of the agent's copy of it.
    pub digest: [u8; 32],
    /// The public fields and padded sizes.
    pub shape: Shape,
    /// The hold that the agent worked out from the quoted prices, in nanodollars.
    pub hold: u64,
}

/// From the ARI.
#[derive(Serialize, Deserialize)]
pub enum ToAgent {
    /// The last request has failed. After one for a balance or a late settlement, the session
    /// goes on.
    Error(Error),
    /// Accepts a session.
    Welcome {
        /// The catalogue, as JSON.
        catalog: String,
        /// The key's balance, in nanodollars.
        balance: i64,
        /// What its credit and budget leave for holds, in nanodollars.
        available: u64,
        /// The public key that receipts verify under.
        receipt_key: [u8; 32],
    },
    /// The key's balance, in nanodollars.
    Balance(i64),
    /// Accepts a connection. An MPC message follows.
    Accepted {
        /// Binds the ARI to its part of the TLS key share.
        commitment: [u8; 32],
        /// What is public about the provider's API key.
        credential: Credential,
    },
    /// The ARI's part of the TLS key share, as an uncompressed point.
    KeyShare(ByteBuf),
    /// A step of the two-party computation.
    Mpc(#[serde(with = "MpcMessageFields")] MpcMessage),
    /// Stands for an MPC message of tables, whose bytes follow.
    Announcement(Announcement),
    /// The next of those bytes. They may come between any two other messages of the handshake.
    Tables(ByteBuf),
    /// Bytes from the provider. They may come between any two other messages.
    Records(ByteBuf),
    /// The provider has closed the connection.
    Closed,
    /// The call is refused. The connection goes on.
    Declined(Error),
    /// The call may go ahead.
    Admitted {
        /// The call.
        id: CallId,
        /// What was set aside for it, in nanodollars.
        hold: u64,
        /// What the key's credit and budget left for holds before that.
        available: u64,
        /// The first of the provider's records that the ARI keeps for it.
        first: u64,
    },
    /// Where a call stands.
    CallState(CallState),
}

/// What is public about a provider's API key.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Credential {
    /// Its length. Zero if the provider needs none.
    pub len: u16,
    /// For the hand-over lane, the name of its header and what precedes it there.
    pub header: Option<(String, String)>,
}

/// Where a call stands in the ARI's ledger.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum CallState {
    /// It was charged: this is its receipt, as JSON.
    Settled(String),
    /// It costs nothing: it was never sent, or the provider did nothing with it.
    Released,
    /// More of its reply is stored, or may yet come.
    Reading,
    /// Its usage is not proven. Unless a proof comes in time, it is forfeited.
    Unproven,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "MpcMessage")]
struct MpcMessageFields {
    #[serde(with = "serde_bytes")]
    tables: Vec<u8>,
    #[serde(with = "serde_bytes")]
    data: Vec<u8>,
}
