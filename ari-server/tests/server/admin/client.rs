//! A client of the admin API.

use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::site::{Process, Site};

pub const TOKEN: &str = "admin-0123456789abcdef";

/// The line of a configuration that turns the listener on.
pub const ADMIN: &str = "admin = { listen = '127.0.0.1:0', token_file = 'token' }";

pub fn write_token(site: &Site) {
    site.write("token", format!("{TOKEN}\n"));
}

pub struct Api {
    pub address: String,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub head: String,
    pub body: String,
}

impl Api {
    pub fn of(node: &Process) -> Self {
        let log = node.log();
        let url = log.split('"').find(|part| part.ends_with("/admin/")).unwrap();
        Self { address: url.split('/').nth(2).unwrap().into() }
    }

    /// `request` is a method and a path, and `headers` are whole lines.
    pub async fn raw(&self, request: &str, headers: &str, body: &[u8]) -> Answer {
        let (host, length) = (&self.address, body.len());
        // An answer to HTTP/1.0 has no chunks, and ends with its connection.
        let head = format!(
            "{request} HTTP/1.0\r\nHost: {host}\r\nContent-Length: {length}\r\n{headers}\r\n"
        );
        let mut stream = TcpStream::connect(host).await.unwrap();
        stream.write_all(&[head.as_bytes(), body].concat()).await.unwrap();
        let mut answer = Vec::new();
        // A server that refuses a body unread resets the connection after its answer.
        let _ = stream.read_to_end(&mut answer).await;
        let answer = String::from_utf8(answer).unwrap();
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        Answer { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
    }

    /// Sends the token to a route below `/admin/v1`.
    pub async fn send(&self, method: &str, route: &str, body: impl AsRef<[u8]>) -> Answer {
        let token = format!("Authorization: Bearer {TOKEN}\r\n");
        self.raw(&format!("{method} /admin/v1/{route}"), &token, body.as_ref()).await
    }

    pub async fn get(&self, route: &str) -> Value {
        self.send("GET", route, "").await.json()
    }

    pub async fn post(&self, route: &str, body: Value) -> Value {
        self.send("POST", route, body.to_string()).await.json()
    }

    /// A whole list, read two items at a time. `route` has a query.
    pub async fn all(&self, route: &str) -> Vec<Value> {
        let (mut items, mut after) = (Vec::new(), String::new());
        loop {
            let page = self.get(&format!("{route}&limit=2{after}")).await;
            let data = page["data"].as_array().unwrap();
            items.extend(data.iter().cloned());
            let Some(next) = page["next"].as_str() else { return items };
            assert_eq!(data.len(), 2);
            after = format!("&after={next}");
        }
    }
}

impl Answer {
    /// The body of a success.
    #[track_caller]
    pub fn json(&self) -> Value {
        assert!(matches!(self.status, 200 | 201), "{self:?}");
        self.body.parse().unwrap()
    }

    #[track_caller]
    pub fn assert_refused(&self, status: u16, cause: &str) {
        let body: Value = self.body.parse().unwrap_or_default();
        let message = body["error"]["message"].as_str().unwrap_or_default();
        assert!(self.status == status && message.contains(cause), "not {status} {cause}: {self:?}");
    }
}

/// One member of each item.
pub fn column<'a>(items: impl IntoIterator<Item = &'a Value>, name: &str) -> Vec<&'a str> {
    items.into_iter().map(|item| item[name].as_str().unwrap()).collect()
}
