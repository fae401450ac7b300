//! A caller's arguments, or its HTTP request. The ARI must quote what the agent has filled.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::samples::{CALLS, CATALOG, lanes};
use ari_template::Request;

fn seeds() -> Vec<Vec<u8>> {
    let calls = CALLS.map(|(name, arguments)| format!("{name}\n{arguments}"));
    let requests = [
        format!("POST api.openai.com /v1/chat/completions  a b\n{}", CALLS[0].1),
        format!("POST api.anthropic.com /v1/messages beta=true anthropic-beta x\n{}", CALLS[1].1),
        "GET api.github.com /search/issues q=a%20b&page=2 accept */*\n".into(),
    ];
    calls.into_iter().chain(requests).map(String::into_bytes).collect()
}

fn check(input: &[u8]) {
    let Ok(Some((head, body))) = str::from_utf8(input).map(|text| text.split_once('\n')) else {
        return;
    };
    for options in lanes() {
        let filled = match head.split(' ').collect::<Vec<_>>()[..] {
            [method, host, path, query, name, value] => {
                let (headers, body) = (&[(name.into(), value.into())], body.as_bytes());
                CATALOG.route(&Request { method, host, path, query, headers, body }, &options)
            }
            _ => CATALOG.fill(head, body, &options),
        };
        let Ok(call) = filled else { continue };
        let quote =
            CATALOG.provider(&call.provider).unwrap().quote(call.template.name(), &call.shape);
        assert_eq!(quote.unwrap().hold, call.hold);
    }
}

ari_fuzz::target!();
