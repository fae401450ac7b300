//! Runs a stand-in for tests in other languages, until standard input closes.
//!
//! The one argument, if any, is [`Options`] as JSON in camel case. The first line of output is
//! `{ addr, plainAddr, control, caPem, key, client: { chainPem, keyPem } }`, where `control` is the
//! URL of a loopback port with these routes:
//!
//! | Route | Effect |
//! |---|---|
//! | `POST /script` | Queues the [`ari_stand_in::Script`] in the body. |
//! | `GET /requests`, `GET /calls` | The requests seen, with or without `HEAD`s. |
//! | `GET /connections` | How many connections were accepted. |
//! | `POST /reset` | Forgets requests and scripts. |
//! | `POST /close-idle`, `POST /go-away`, `POST /cut` | Ends connections. |

use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::{Result, bail};
use ari_stand_in::{Options, StandIn};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::net::TcpListener;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let options: Options = serde_json::from_str(&std::env::args().nth(1).unwrap_or("{}".into()))?;
    let key = options.keys.first().cloned();
    let stand_in = Arc::new(StandIn::start(options).await?);
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let greeting = json!({
        "addr": stand_in.addr(),
        "plainAddr": stand_in.plain_addr(),
        "control": format!("http://{}", listener.local_addr()?),
        "caPem": stand_in.ca_pem(),
        "key": key,
        "client": stand_in.authority().issue_client()?,
    });
    println!("{greeting}");

    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let stand_in = stand_in.clone();
            let service = service_fn(move |request| respond(stand_in.clone(), request));
            tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), service));
        }
    });
    tokio::io::copy(&mut tokio::io::stdin(), &mut tokio::io::sink()).await?;
    Ok(())
}

async fn respond(stand_in: Arc<StandIn>, request: Request<Incoming>) -> Result<Response<String>> {
    let (status, body) = match control(&stand_in, request).await {
        Ok(body) => (200, body),
        Err(error) => (400, json!({ "error": error.to_string() })),
    };
    let response = Response::builder().status(status).header("content-type", "application/json");
    Ok(response.body(body.to_string())?)
}

async fn control(stand_in: &StandIn, request: Request<Incoming>) -> Result<Value> {
    let (head, body) = request.into_parts();
    match (head.method.as_str(), head.uri.path()) {
        ("GET", "/requests") => return Ok(json!(stand_in.requests())),
        ("GET", "/calls") => return Ok(json!(stand_in.calls())),
        ("GET", "/connections") => return Ok(json!(stand_in.connections())),
        ("POST", "/script") => {
            stand_in.script(serde_json::from_slice(&body.collect().await?.to_bytes())?)
        }
        ("POST", "/reset") => stand_in.reset(),
        ("POST", "/close-idle") => stand_in.close_idle(),
        ("POST", "/go-away") => stand_in.go_away(),
        ("POST", "/cut") => stand_in.cut(),
        (method, path) => bail!("there is no route {method} {path}"),
    }
    Ok(Value::Null)
}
