//! A link's fragments and acknowledgements. An empty piece stands for a full fragment.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::{Peer, finish, frame, join, pieces};
use ari_protocol::wire::ToAri;
use ari_protocol::{MAX_FRAME, Transport};

fn seeds() -> Vec<Vec<u8>> {
    let (message, acknowledgement) = (frame(&ToAri::Balance), [&[0; 8][..], &[2]].concat());
    vec![join([&message[..], &acknowledgement, &[], &[1], &message])]
}

fn check(input: &[u8]) {
    let expand = |piece: &[u8]| if piece.is_empty() { vec![0; MAX_FRAME] } else { piece.into() };
    let mut link = Transport::new(Peer(pieces(input).take(64).map(expand).collect()), 1 << 20);
    while let Ok(message) = finish(link.recv::<ToAri>()) {
        _ = finish(link.send(message));
    }
}

ari_fuzz::target!();
