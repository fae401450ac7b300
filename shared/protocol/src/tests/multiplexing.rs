//! Several calls on one connection, with their frames in any order and their records cut anywhere.

use std::collections::VecDeque;

use ari_circuit::relation::{Witness, tokens};
use ari_mpc::Rng;
use ari_tls::http2::{flag, kind};
use futures_util::future::join_all;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use super::rig::pipe::Pipe;
use super::rig::provider::{data, frame};
use super::rig::{Rig, assert_error, receipt};
use crate::agent::{CallHandle, Job, Settlement, SharedConnection, Ticket};
use crate::billing::{Claim, Recording, Reply};
use crate::wire::{CallState, MAX_CALLS, ToAri};
use crate::{Code, Mode, Result};

struct Shared {
    rig: Rig,
    connection: SharedConnection<Pipe>,
}

struct Sent {
    handle: CallHandle<Pipe>,
    ticket: Ticket,
    stream: u32,
}

impl Shared {
    fn new() -> Self {
        let rig = Rig::new(Mode::HandoverH2);
        Self { connection: SharedConnection::new(rig.openai().unwrap()), rig }
    }

    /// Begins and sends this many streamed calls, all at once.
    fn send(&self, count: usize) -> Vec<Sent> {
        let call = self.rig.chat("Hello", true);
        self.rig.run(join_all((0..count).map(async |_| {
            let (handle, ticket) = self.connection.begin(&call, None).await.unwrap();
            handle.send(&call).await.unwrap();
            Sent { handle, stream: ticket.binding.stream.unwrap(), ticket }
        })))
    }

    /// Has the provider send each frame in a record of its own.
    fn reply(&self, frames: impl IntoIterator<Item = Vec<u8>>) {
        self.rig.provider().send(&Vec::from_iter(frames.into_iter().map(data)));
    }

    /// What a late proof of a call would show, once the agent has left.
    fn recover(&self, call: &Sent) -> Box<Job> {
        let ticket = Ticket::from_json(&call.ticket.to_json()).unwrap();
        match self.rig.run(self.rig.session().recover(&ticket)) {
            Ok(Settlement::Deferred(job)) => job,
            other => panic!("{other:?}"),
        }
    }

    fn hang_up(&self) {
        self.rig
            .run(self.connection.with(async |c| c.end.transport.send(ToAri::Balance).await))
            .unwrap();
    }
}

impl Sent {
    /// Its own usage, which is no other call's.
    fn tokens(&self) -> u64 {
        u64::from(self.stream & 0xff)
    }

    fn text(&self, events: usize) -> String {
        let text =
            json!({ "choices": [{ "delta": { "content": format!("of {}", self.stream) } }] });
        let usage =
            json!({ "usage": { "prompt_tokens": 1000, "completion_tokens": self.tokens() } });
        format!("{}data: {usage}\n\ndata: [DONE]\n\n", format!("data: {text}\n\n").repeat(events))
    }

    fn head(&self) -> Vec<u8> {
        frame(kind::HEADERS, flag::END_HEADERS, self.stream, [0x88])
    }

    fn data(&self, bytes: impl AsRef<[u8]>) -> Vec<u8> {
        frame(kind::DATA, 0, self.stream, bytes)
    }

    fn end(&self) -> Vec<u8> {
        frame(kind::DATA, flag::END_STREAM, self.stream, [])
    }

    fn frames(&self, text: &str, rng: &mut Rng) -> VecDeque<Vec<u8>> {
        let (mut frames, mut rest) = (VecDeque::from([self.head()]), text.as_bytes());
        while !rest.is_empty() {
            let piece = rest.split_off(..rng.random_range(1..200).min(rest.len())).unwrap();
            frames.push_back(match rng.random_range(0..4) {
                0 => frame(kind::DATA, flag::PADDED, self.stream, [&[2], piece, &[0; 2]].concat()),
                _ => self.data(piece),
            });
        }
        frames.push_back(self.end());
        frames
    }

    async fn read(&self) -> Result<String> {
        assert_eq!(self.handle.head().await?.status, 200);
        let mut body = Vec::new();
        while let Some(chunk) = self.handle.chunk().await? {
            body.extend(chunk);
        }
        Ok(String::from_utf8(body).unwrap())
    }

    async fn settle(&self) -> Result<Settlement> {
        self.handle.declare(|_| false).await?;
        self.handle.await_bill().await
    }

    #[track_caller]
    fn assert_charged(&self, settlement: Result<Settlement>) {
        assert_eq!(receipt(settlement).usage["output"], self.tokens());
    }
}

#[test]
fn every_call_gets_its_own_text_and_charge_however_frames_and_records_fall() {
    for seed in 0..3 {
        let (shared, rng) = (Shared::new(), &mut Rng::seed_from_u64(seed));
        let (mut calls, mut queues, mut wire) = (Vec::new(), Vec::new(), Vec::new());
        // Later calls are admitted wherever a record has ended, which is seldom between two frames.
        for round in 0..4 {
            for call in shared.send(rng.random_range(1..4)) {
                let text = call.text(rng.random_range(0..30));
                queues.push(call.frames(&text, rng));
                calls.push((call, text));
            }
            for _ in 0..if round == 3 { usize::MAX } else { rng.random_range(1..20) } {
                queues.retain(|queue| !queue.is_empty());
                let Some(count @ 1..) = Some(queues.len()) else { break };
                wire.extend(queues[rng.random_range(0..count)].pop_front().unwrap());
            }
            let unsent = if round == 3 { 0 } else { rng.random_range(0..12) };
            while wire.len() > unsent {
                let len = rng.random_range(1..400).min(wire.len() - unsent);
                shared.reply([wire.drain(..len).collect()]);
            }
        }

        // Nobody reads every third call. Those are proven late.
        let (read, unread): (Vec<_>, Vec<_>) =
            calls.iter().partition(|(call, _)| call.stream % 3 > 0);
        shared.rig.run(join_all(read.iter().rev().map(async |(call, text)| {
            assert_eq!(&call.read().await.unwrap(), text);
            call.assert_charged(call.settle().await);
        })));
        shared.hang_up();
        for (call, _) in unread {
            let job = shared.recover(call);
            call.assert_charged(shared.rig.run(shared.rig.session().prove(&job, [3; 32].into())));
        }
    }
}

#[test]
fn a_window_is_proven_in_parts_across_many_frames_and_a_head_is_found_after_many() {
    let shared = Shared::new();
    let [busy, online, late] = &shared.send(3)[..] else { panic!() };
    let flood = |count, len| (0..count).map(move |_| busy.data(vec![b' '; len]));
    shared.reply([busy.head()].into_iter().chain(flood(30, 16_000)));
    let texts = [online, late].map(|call| (call, call.text(1)));
    shared.reply(
        texts.iter().flat_map(|(call, text)| [call.head(), call.data(&text[..text.len() - 30])]),
    );
    shared.reply(flood(700, 20));
    shared.reply(
        texts.iter().flat_map(|(call, text)| [call.data(&text[text.len() - 30..]), call.end()]),
    );
    shared.reply(flood(30, 16_000));

    online.assert_charged(shared.rig.run(online.settle()));
    shared.hang_up();
    let job = shared.recover(late);
    assert!(job.statement.framing.len() == 2 && job.instance_of_usage().is_none());
    // A verifier of one instance must not take it for the whole.
    assert!(shared.rig.submit(&job).is_err());
    shared.rig.assert_refused(Code::Tampered, "more than 1,024 blocks");
    late.assert_charged(shared.rig.run(shared.rig.session().prove(&job, [3; 32].into())));
}

#[test]
fn a_window_stops_short_of_a_long_wait_that_its_values_do_not_need() {
    let shared = Shared::new();
    let [busy, slow] = &shared.send(2)[..] else { panic!() };
    shared.reply([busy.head(), slow.head(), slow.data("data: {}\n\n")]);
    shared.reply((0..20_000).map(|_| busy.data(" ")));
    shared.reply([slow.data(format!("data: {{}}\n\n{}", slow.text(0))), slow.end()]);
    slow.assert_charged(shared.rig.run(slow.settle()));
}

#[test]
fn case_46_no_call_is_settled_by_another_streams_usage_status_or_end() {
    let shared = Shared::new();
    let [cheap, dear] = &shared.send(2)[..] else { panic!() };
    let text = dear.text(0);
    let (start, rest) = text.split_at(text.find("000").unwrap());
    shared.reply([dear.head(), dear.data(start), cheap.head(), dear.data(&rest[..2])]);
    shared.reply([cheap.data(cheap.text(0)), cheap.end(), dear.data(&rest[2..]), dear.end()]);
    shared.hang_up();
    let (cheaps, dears) = (shared.recover(cheap), shared.recover(dear));

    // Whether a claim for the dear call is sound, and if so, whether it could be proven.
    let check = |claim: Claim| {
        let mut recording = Recording::new(dear.ticket.binding.clone(), claim);
        recording.push(&shared.rig.router.calls.borrow()[1].ciphertext).unwrap();
        let statement = recording.finish().statement_in_parts()?;
        let holds = |reach| statement.instance.holds(&Witness { key: dears.witness.key, reach });
        Ok((0..=128).any(holds))
    };
    let with_marks = |edit: &dyn Fn(&mut Vec<Vec<u8>>)| {
        let mut claim = dears.claim.clone();
        edit(&mut claim.window.as_mut().unwrap().marks);
        check(claim)
    };
    assert_eq!(check(dears.claim.clone()), Ok(true));
    assert_error(check(cheaps.claim.clone()).err(), Code::Tampered, "not this stream's HEADERS");
    let theirs = Claim {
        reply: dears.claim.reply.clone(),
        window: cheaps.claim.window.clone(),
        ..dears.claim.clone()
    };
    assert_error(check(theirs).err(), Code::Tampered, "do not fill the window");
    let Reply::Http2 { at, .. } = cheaps.claim.reply else { panic!() };
    let status = Claim { reply: Reply::Http2 { at, head: dear.head() }, ..dears.claim.clone() };
    assert_ne!(check(status), Ok(true));

    // The window cannot end with the other stream, nor pass two digits off as the other's.
    assert_error(with_marks(&|marks| marks.truncate(5)).err(), Code::Tampered, "the window");
    let mut claim = dears.claim.clone();
    let window = claim.window.as_mut().unwrap();
    window.marks[2] = cheap.data("00")[..9].into();
    window.len -= 2;
    let body = text.replacen("000", "0", 1);
    let selector = dear.ticket.binding.rule().unwrap().selector;
    window.tokens =
        tokens(&selector, window.direction, body.as_bytes(), false, body.len()).unwrap();
    assert_eq!(check(claim), Ok(false));
}

#[test]
fn case_46_a_call_that_another_request_follows_is_not_free_when_the_connection_breaks() {
    let shared = Shared::new();
    let _first = shared.send(1);
    shared.rig.up(|mut message| {
        if let ToAri::Forward(_, records) = &mut message {
            *records[0].1.last_mut().unwrap() ^= 1;
        }
        Some(message)
    });
    let _second = shared.send(1);
    assert!(shared.rig.provider().state.borrow().closed);
    let ended = shared.connection.with(async |c| {
        c.end_call(0, None, false).await?;
        c.call_state().await
    });
    assert_eq!(shared.rig.run(ended), Ok(CallState::Unproven));
}

#[test]
fn a_call_that_is_withdrawn_is_free_and_holds_up_no_later_one() {
    let shared = Shared::new();
    let call = shared.rig.chat("Hello", true);
    let (unsent, _) = shared.rig.run(shared.connection.begin(&call, None)).unwrap();
    let (handle, ticket) = shared.rig.run(shared.connection.begin(&call, None)).unwrap();
    assert!(shared.rig.try_run(handle.send(&call)).is_none(), "streams open in order");
    shared.rig.run(unsent.finish());
    shared.rig.run(handle.send(&call)).unwrap();

    let later = Sent { handle, stream: ticket.binding.stream.unwrap(), ticket };
    shared.reply([later.head(), later.data(later.text(1)), later.end()]);
    later.assert_charged(shared.rig.run(later.settle()));
    assert_eq!(shared.rig.router.calls.borrow()[0].call_state, CallState::Released);
}

#[test]
fn a_connection_takes_no_more_calls_than_its_limit_from_either_side() {
    let shared = Shared::new();
    let call = shared.rig.chat("Hello", true);
    let begin = || shared.rig.try_run(shared.connection.begin(&call, None));
    let open: Vec<_> = (0..MAX_CALLS).map(|_| begin().unwrap().unwrap()).collect();
    assert!(begin().is_none() && shared.rig.router.calls.borrow().len() == open.len());

    let (template, digest) = (call.template.name().into(), call.template.digest().0);
    let more = crate::wire::Call { template, digest, shape: call.shape.clone(), hold: call.hold };
    let sent = shared.connection.with(async |c| c.end.transport.send(ToAri::Call(more)).await);
    shared.rig.run(sent).unwrap();
    shared.rig.assert_refused(Code::Tampered, "the request");
}
