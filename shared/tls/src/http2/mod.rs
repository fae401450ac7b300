//! An HTTP/2 client (RFC 9113) that writes no frames itself.
//!
//! Whatever the client sends must be agreed between two parties, so this module only reads: it
//! says how much may be sent and which control frames are owed. Its [`preface`] opens the receive
//! windows fully and turns off the server's header table, so that a status can be read from its
//! own bytes, starting at any frame.

mod client;
mod frame;
pub mod hpack;

pub use client::{Client, Event, Head, Settings};
pub use frame::{
    Boundary, Control, FRAME_HEADER_LEN, Frame, FrameHeader, FrameReader, MAX_FRAME, MAX_WINDOW,
    Payload, error_name, flag, kind, preface,
};
pub use hpack::status_prefix;
