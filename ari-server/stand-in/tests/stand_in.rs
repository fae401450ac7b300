//! The checks on which other tests rely: a stand-in that took anything would prove nothing.

use ari_stand_in::{API_KEY, Duplicates, Ending, Options, Script, StandIn};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

const CHAT: &str = "POST /v1/chat/completions";
const HELLO: &str = r#""messages":[{"role":"user","content":"hello"}]"#;

/// Sends one request to the plain port, and returns the raw reply.
async fn send(stand_in: &StandIn, line: &str, key: &str, body: &str) -> String {
    let request = format!(
        "{line} HTTP/1.1\r\nHost: api.openai.com\r\nAuthorization: Bearer {key}\r\n\
        Content-Type: application/json\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}",
        body.len()
    );
    let mut socket = TcpStream::connect(stand_in.plain_addr()).await.unwrap();
    socket.write_all(request.as_bytes()).await.unwrap();
    let mut reply = String::new();
    socket.read_to_string(&mut reply).await.unwrap();
    reply
}

#[tokio::test]
async fn keys_and_shapes_are_checked() {
    let stand_in = StandIn::start(Options::default()).await.unwrap();
    let chat = |rest: &str| format!(r#"{{"model":"m",{rest}}}"#);
    let cases = [
        (CHAT, API_KEY, chat(HELLO), 200, "stand-in, not a real model. You said: hello"),
        (CHAT, "sk-other", chat(HELLO), 401, "invalid_api_key"),
        (CHAT, API_KEY, chat(r#""messages":[]"#), 400, "request.messages must be"),
        (CHAT, API_KEY, chat(r#""messages":[{"role":"tool"}]"#), 400, "no earlier tool call"),
        (CHAT, API_KEY, chat(&format!(r#"{HELLO},"x":1"#)), 400, "request.x is not a known"),
        (CHAT, API_KEY, chat(HELLO) + "}", 400, "trailing"),
        ("POST /v1/messages", API_KEY, chat(HELLO), 400, "anthropic-version is required"),
        ("POST /api/chat.postMessage", API_KEY, "{}".into(), 200, "request.channel is required"),
        ("GET /gmail/v1/users/me/messages?q=a&q=b", API_KEY, String::new(), 400, "repeated"),
        ("HEAD /", API_KEY, String::new(), 404, "content-length"),
    ];
    for (line, key, body, status, cause) in cases {
        let reply = send(&stand_in, line, key, &body).await;
        assert!(
            reply.starts_with(&format!("HTTP/1.1 {status}")) && reply.contains(cause),
            "{reply}"
        );
    }
}

#[tokio::test]
async fn parser_quirks_decide_which_member_counts() {
    let with = |duplicates| Options { duplicates, ..Options::default() };
    let cases = [
        (with(Duplicates::Last), r#""mod\u0065l":"b"}"#, Some("b")),
        (with(Duplicates::First), r#""model":"b"}"#, Some("a")),
        (with(Duplicates::Reject), r#""model":"b"}"#, None),
        (Options { fold_case: true, ..Options::default() }, r#""MODEL":"b"}"#, Some("b")),
        (
            Options { ignore_trailing: true, ..Options::default() },
            r#""n":1},"model":"b"}"#,
            Some("a"),
        ),
    ];
    for (options, rest, model) in cases {
        let stand_in = StandIn::start(options).await.unwrap();
        send(&stand_in, CHAT, API_KEY, &format!(r#"{{"model":"a",{HELLO},{rest}"#)).await;
        assert_eq!(stand_in.calls()[0].json["model"].as_str(), model);
    }
}

#[tokio::test]
async fn a_script_sets_chunks_and_endings() {
    let stand_in = StandIn::start(Options::default()).await.unwrap();
    stand_in.script(Script::events(["a", "bc"]));
    stand_in.script(Script { keep: Some(1), ending: Ending::Cut, ..Script::events(["a", "bc"]) });
    stand_in.script(Script::ending(Ending::HangUp, None));
    assert!(send(&stand_in, CHAT, "sk-other", "{}").await.starts_with("HTTP/1.1 401"));
    let call = || send(&stand_in, CHAT, API_KEY, "{}");
    assert!(call().await.ends_with("\r\n\r\n1\r\na\r\n2\r\nbc\r\n0\r\n\r\n"));
    assert!(call().await.ends_with("\r\n\r\n1\r\na\r\n"));
    assert_eq!(call().await, "");
}
