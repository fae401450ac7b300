use serde_bytes::ByteBuf;

use super::rig::assert_error;
use super::rig::pipe::{Tasks, pipe};
use crate::{Channel, Code, MAX_FRAME, Transport};

#[test]
fn a_sender_waits_for_a_slow_reader_and_loses_nothing() {
    let (tasks, (a, b)) = (Tasks::default(), pipe());
    let (mut sender, mut reader) = (Transport::new(a, 0), Transport::new(b, 16 << 20));
    let message = ByteBuf::from((0..9_000_000u32).map(|i| (i % 251) as u8).collect::<Vec<_>>());
    let mut sending = Box::pin(sender.send(&message));
    assert!(tasks.try_run(&mut sending).is_none());
    let both = futures_util::future::join(sending, reader.recv::<ByteBuf>());
    assert!(tasks.try_run(both).unwrap() == (Ok(()), Ok(message.clone())));
}

#[test]
fn bad_frames_are_errors() {
    let cases = [
        (vec![], Code::Tampered, "not of this protocol"),
        (vec![9], Code::Tampered, "not of this protocol"),
        (vec![0], Code::Tampered, "not of this protocol"),
        (vec![1; MAX_FRAME + 1], Code::Tampered, "not of this protocol"),
        (vec![1, 0, 0, 0, 0, 0, 0, 0, 2], Code::Tampered, "acknowledgement"),
        (vec![200, 1], Code::Tampered, "cannot be decoded"),
        (vec![1; 102], Code::TooLarge, "100 bytes"),
    ];
    for (frame, code, cause) in cases {
        let (mut a, b) = pipe();
        let outcome = Tasks::default().try_run(async {
            a.send(frame).await?;
            Transport::new(b, 100).recv::<ByteBuf>().await
        });
        assert_error(outcome.unwrap().err(), code, cause);
    }
}

#[test]
fn a_peer_cannot_flood_a_sender_that_is_waiting() {
    let (mut a, b) = pipe();
    let outcome = Tasks::default().try_run(async {
        for _ in 0..100_000 {
            a.send(vec![1]).await?;
        }
        Transport::new(b, 100).send(ByteBuf::from(vec![0; 5 << 20])).await
    });
    assert_error(outcome.unwrap().err(), Code::Tampered, "more than its window");
}
