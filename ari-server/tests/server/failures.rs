//! Whatever goes away, and whenever, no money is lost or charged twice.

use ari_protocol::agent::{Session, Settlement, audit};
use ari_protocol::wire::{Piece, ToAgent, ToAri};
use ari_protocol::{Code, Transport};
use ari_receipt::Circuits;
use ari_server::client;
use ari_server::clock::{self, DAY};
use ari_server::ledger::{Nanos, State};
use ari_stand_in::{Ending, Script};

use crate::formats::execute;
use crate::postgres::{Postgres, free_port};
use crate::site::{assert_has, until};
use crate::stack::{CREDIT, Shared, Stack, charge, pay, receipt, refused, settle};

fn never() -> Script {
    Script { delay_ms: 600_000, ..Script::default() }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_server_is_killed_at_each_stage_on_sqlite() {
    the_server_is_killed_at_each_stage(None).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_server_is_killed_at_each_stage_on_postgresql() {
    the_server_is_killed_at_each_stage(Some(&Postgres::start())).await;
}

/// One call is brought to each stage, and then one `SIGKILL` takes them all.
async fn the_server_is_killed_at_each_stage(postgres: Option<&Postgres>) {
    let stack = Stack::new(postgres, "timeouts.lease = 5").await;
    let (node, call) = (stack.site.serve().await, stack.chat("count to 20", true));

    let mut admitted = stack.connect(&node, &call).await;
    let cost = pay(&mut admitted, &call).await;
    let settled = admitted.ticket().unwrap().clone();
    let unread = admitted.begin(&call, None).await.unwrap();
    Box::pin(admitted.send(&call)).await.unwrap();
    let Settlement::Deferred(stored) = Box::pin(admitted.settle(|_| true)).await.unwrap() else {
        panic!("not deferred")
    };
    let held = admitted.begin(&call, None).await.unwrap();

    stack.provider.script(never());
    let (_waiting, sent) = stack.send(&node, &call).await;
    stack.provider.script(Script::ending(Ending::Stall, Some(3)));
    let (mut reading, half_read) = stack.send(&node, &call).await;
    reading.chunk().await.unwrap();
    let (mut proving, read) = stack.send(&node, &call).await;
    while proving.chunk().await.unwrap().is_some() {}
    let hold = call.hold as Nanos;
    stack.assert_funds(CREDIT - cost, 5 * hold).await;

    drop(node);
    assert!(settle(&mut proving).await.unwrap_err().sent);
    let node = stack.site.serve().await;
    let mut session = stack.open(&node).await;
    for ticket in [&held, &sent, &half_read, &read] {
        stack.reaches(ticket, State::Released).await;
        assert!(matches!(session.recover(ticket).await, Ok(Settlement::Released)));
    }
    assert_eq!(charge(session.recover(&settled).await.unwrap()), cost);
    assert!(matches!(session.recover(&stored.ticket).await, Ok(Settlement::Deferred(_))));
    stack.assert_funds(CREDIT - cost, hold).await;
    assert_eq!(stack.provider.calls().len(), 5, "nothing is sent again, nor what was only held");

    stack.ledger.sweep(clock::now() + DAY).await.unwrap();
    assert_eq!(charge(session.recover(&unread).await.unwrap()), hold);
    stack.assert_funds(CREDIT - cost - hold, 0).await;
}

/// While the ARI awaits an MPC message it relays records without filing them. They must count all the same.
#[tokio::test(flavor = "multi_thread")]
async fn a_reply_that_is_read_while_the_ari_awaits_a_mpc_message_is_not_free() {
    let stack = Stack::new(None, "").await;
    let node = stack.site.serve().await;
    for call in [stack.post(), stack.chat("hello", false)] {
        let socket = Shared::new(client::dial(&node.url).await.unwrap());
        let session = Session::open(socket.clone(), &stack.key).await.unwrap();
        let mut line = Box::pin(client::connect(session, &call, &stack.trust)).await.unwrap();
        stack.provider.script(Script { delay_ms: 500, ..Script::default() });
        let ticket = line.begin(&call, None).await.unwrap();
        Box::pin(line.send(&call)).await.unwrap();
        let mut beside = Transport::new(socket, 1 << 20);
        beside
            .send(ToAri::Forward(None, vec![(Piece::SettingsAck, Default::default())]))
            .await
            .unwrap();
        while line.chunk().await.unwrap().is_some() {}

        stack.provider.cut();
        while !matches!(beside.recv().await.unwrap(), ToAgent::Closed) {}
        drop((line, beside));
        stack.reaches(&ticket, State::Stored).await;
        let recovered = stack.open(&node).await.recover(&ticket).await;
        assert!(matches!(recovered, Ok(Settlement::Deferred(_))), "{recovered:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_agent_goes_away_and_settles_at_another_node() {
    let stack = Stack::new(None, "").await;
    let (first, second, call) = (stack.site.serve().await, stack.site.serve().await, stack.post());

    let unsent = stack.connect(&first, &call).await.begin(&call, None).await.unwrap();
    stack.reaches(&unsent, State::Released).await;

    stack.provider.script(Script { delay_ms: 1000, ..Script::default() });
    let (_, ticket) = stack.send(&first, &call).await;
    let mut thief = client::open(&second.url, &stack.site.key("thief", "1")).await.unwrap();
    assert_has(&refused(thief.recover(&ticket).await, Code::InvalidRequest), "no such call");

    let mut session = stack.open(&second).await;
    let job =
        until("the reply to be stored", async || match session.recover(&ticket).await.unwrap() {
            Settlement::Deferred(job) => Some(job),
            _ => None,
        })
        .await;
    let proof =
        Circuits::new().prove(&job.statement.instance, &job.witness, &job.context()).unwrap();
    let mut forged = proof.clone();
    forged[proof.len() / 2] ^= 1;
    refused(stack.open(&second).await.submit(&job, forged).await, Code::Tampered);
    stack.assert_funds(CREDIT, call.hold as Nanos).await;

    let settled = receipt(stack.open(&second).await.submit(&job, proof.clone()).await.unwrap());
    assert_eq!(receipt(stack.open(&first).await.submit(&job, proof).await.unwrap()), settled);
    assert_eq!((&*settled.proof, &*settled.charge), ("plonky2", "0.001"));
    let listed = stack.site.json(&["usage"])[0].to_string();
    assert!(audit(&listed, Some(&stack.ledger.receipt_key())).unwrap().proof.is_some());
    stack.assert_funds(CREDIT - 1_000_000, 0).await;
    let let_go =
        async || first.get("/metrics", "").await.contains("ari_running_calls 0").then_some(());
    until("the first node to let the provider go", let_go).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_agent_that_falls_silent_is_found_out() {
    let stack = Stack::new(None, "timeouts = { stall = 4, silence = 6 }").await;
    let (node, call) = (stack.site.serve().await, stack.chat("hello", false));
    let (_unread, ticket) = stack.send(&node, &call).await;
    let stored = stack.reaches(&ticket, State::Stored).await;
    assert_has(&stored.reason.unwrap(), "stopped answering");
    assert!(matches!(stack.open(&node).await.recover(&ticket).await, Ok(Settlement::Deferred(_))));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_provider_goes_away() {
    let stack =
        Stack::new(None, "timeouts = { grace = 1, lease = 5 }\nlimits.unproven_calls = 1").await;
    let (node, call) = (stack.site.serve().await, stack.chat("count to 20", true));

    for call in [&call, &stack.post()] {
        stack.provider.script(never());
        let (mut line, _) = stack.send(&node, call).await;
        stack.provider.cut();
        assert!(line.head().await.unwrap_err().sent);
        assert!(matches!(settle(&mut line).await, Ok(Settlement::Released)));
    }
    stack.assert_funds(CREDIT, 0).await;

    stack.provider.script(Script::ending(Ending::Stall, Some(10)));
    let (mut line, ticket) = stack.send(&node, &call).await;
    line.chunk().await.unwrap();
    stack.provider.cut();
    assert!(matches!(settle(&mut line).await, Ok(Settlement::Unproven(_))));
    let forfeited = stack.reaches(&ticket, State::Unproven).await;
    assert_eq!((forfeited.stored_bytes, forfeited.receipt.elapsed_ms().is_some()), (0, true));
    let recovered = stack.open(&node).await.recover(&ticket).await;
    assert_eq!(charge(recovered.unwrap()), forfeited.charge);
    stack.assert_funds(CREDIT - forfeited.charge, 0).await;
    assert_has(&refused(stack.try_connect(&node, &call).await, Code::Forbidden), "suspended");
    stack.site.run(&["calls", "refund", ticket.id()]);
    stack.site.run(&["keys", "resume", "agent"]);

    let (address, config) = (
        stack.provider.addr().to_string(),
        std::fs::read_to_string(stack.site.path("ari.toml")).unwrap(),
    );
    stack.site.write("ari.toml", config.replace(&address, &format!("127.0.0.1:{}", free_port())));
    let message = refused(
        stack.try_connect(&stack.site.serve().await, &call).await,
        Code::ProviderUnreachable,
    );
    assert!(message.contains("api.openai.com") && !message.contains("127.0.0.1"), "{message}");
    stack.assert_funds(CREDIT, 0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_database_goes_away_briefly() {
    let postgres = Postgres::start();
    let stack = Stack::new(Some(&postgres), "timeouts.lease = 600").await;
    let (node, call) = (stack.site.serve().await, stack.chat("hello", false));
    let (mut idle, mut admitted) =
        (stack.connect(&node, &call).await, stack.connect(&node, &call).await);
    let held = admitted.begin(&call, None).await.unwrap();
    let (mut running, _) = stack.send(&node, &call).await;

    postgres.crash();
    let outage = async {
        let unsent = async { Box::pin(admitted.send(&call)).await.and(admitted.head().await) };
        let unwell = until("ill health", async || {
            node.get("/healthz", "").await.contains("503").then_some(())
        });
        let (declined, unsent, stranger, ()) = tokio::join!(
            idle.begin(&call, None),
            unsent,
            client::open(&node.url, &stack.key),
            unwell
        );
        refused(declined, Code::Unavailable);
        refused(unsent, Code::Unavailable);
        refused(stranger, Code::Unavailable);
        postgres.resume();
    };
    let (settled, ()) = tokio::join!(settle(&mut running), Box::pin(outage));
    let cost = charge(settled.unwrap());
    assert_eq!((stack.provider.calls().len(), cost), (1, stack.latest_cost()));
    stack.reaches(&held, State::Released).await;
    assert_eq!(pay(&mut idle, &call).await, cost);
    stack.assert_funds(CREDIT - 2 * cost, 0).await;
    assert!(!node.log().contains(crate::postgres::PASSWORD));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_database_goes_away_for_longer_than_a_lease() {
    let postgres = Postgres::start();
    let stack = Stack::new(Some(&postgres), "timeouts.lease = 3").await;
    let (node, call) = (stack.site.serve().await, stack.chat("hello", false));
    let (mut line, ticket) = stack.send(&node, &call).await;
    postgres.crash();
    refused(settle(&mut line).await, Code::Unavailable);
    postgres.resume();
    stack.reaches(&ticket, State::Released).await;
    stack.assert_funds(CREDIT, 0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_ari_is_down_for_longer_than_the_grace_period() {
    let stack = Stack::new(None, "timeouts = { grace = 60, lease = 5 }").await;
    let (node, call) = (stack.site.serve().await, stack.chat("hello", false));
    let (mut line, ticket) = stack.send(&node, &call).await;
    Box::pin(line.settle(|_| true)).await.unwrap();
    drop(node);
    let yesterday = "UPDATE calls SET deadline = deadline - 86400000;
                     UPDATE settings SET value = value - 86400000 WHERE name = 'alive_at'";
    execute(&stack.site, yesterday).await;

    let node = stack.site.serve().await;
    node.logs("their deadlines have moved").await;
    let mut session = stack.open(&node).await;
    let Ok(Settlement::Deferred(job)) = session.recover(&ticket).await else { panic!("forfeited") };
    let settled = receipt(Box::pin(session.prove(&job, [7; 32].into())).await.unwrap());
    assert_eq!(settled.proof, "online");
    stack.assert_funds(CREDIT - stack.latest_cost(), 0).await;
}
