//! Connections, and the passage of one request through them.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Limited, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper::{Request, Response, Version};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{broadcast, mpsc};
use tokio_rustls::TlsAcceptor;

use crate::reply::Reply;
use crate::{Command, Ending, Framing, MAX_BODY, Script, Seen, State, api, lock};

type Error = Box<dyn std::error::Error + Send + Sync>;
type Body = UnsyncBoxBody<Bytes, Error>;

/// How long a broken ending waits, so that the pieces before it reach the wire.
const FLUSH: Duration = Duration::from_millis(30);

/// What a request knows of its connection. Requests in progress each hold a reference.
struct Peer {
    state: Arc<State>,
    blank: Seen,
    commands: mpsc::UnboundedSender<Command>,
}

pub(crate) async fn listen(listener: TcpListener, tls: Option<TlsAcceptor>, state: Arc<State>) {
    while let Some(accepted) = state.stop.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((socket, _)) => {
                let connection = accept(socket, tls.clone(), state.clone());
                tokio::spawn(state.stop.clone().run_until_cancelled_owned(connection));
            }
            Err(_) => tokio::time::sleep(FLUSH).await, // out of descriptors, for now
        }
    }
}

async fn accept(
    socket: TcpStream,
    tls: Option<TlsAcceptor>,
    state: Arc<State>,
) -> Result<(), Error> {
    socket.set_nodelay(true)?;
    let commands = state.commands.subscribe();
    let connection = state.connections.fetch_add(1, Ordering::Relaxed) + 1;
    let mut blank = Seen { connection, ..Seen::default() };
    let Some(tls) = tls else { return serve(socket, blank, commands, state).await };
    let socket = tls.accept(socket).await?;
    blank.http2 = socket.get_ref().1.alpn_protocol() == Some(b"h2");
    blank.client_certificate = socket.get_ref().1.peer_certificates().is_some();
    serve(socket, blank, commands, state).await
}

async fn serve(
    mut socket: impl AsyncRead + AsyncWrite + Unpin,
    blank: Seen,
    everyone: broadcast::Receiver<Command>,
    state: Arc<State>,
) -> Result<(), Error> {
    let (commands, own) = mpsc::unbounded_channel();
    let peer = Arc::new(Peer { state, blank, commands });
    let mut commands = Commands { everyone, own, peer: &peer };
    let (io, options) = (TokioIo::new(&mut socket), &peer.state.options);
    let service = service_fn(|request| respond(request, peer.clone()));
    let command = if peer.blank.http2 {
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder.timer(TokioTimer::new()).initial_stream_window_size(options.stream_window);
        builder.header_table_size(options.header_table_size);
        builder.max_concurrent_streams(options.max_streams.unwrap_or(200));
        if let Some(interval) = options.ping_ms.map(Duration::from_millis) {
            builder.keep_alive_interval(interval).keep_alive_timeout(10 * interval);
        }
        commands.obey(builder.serve_connection(io, service), |c| c.graceful_shutdown()).await
    } else {
        let connection = http1::Builder::new().serve_connection(io, service);
        commands.obey(connection, |c| c.graceful_shutdown()).await
    };
    if command != Command::Cut {
        socket.shutdown().await?;
    }
    Ok(())
}

struct Commands<'a> {
    everyone: broadcast::Receiver<Command>,
    own: mpsc::UnboundedReceiver<Command>,
    peer: &'a Arc<Peer>,
}

impl Commands<'_> {
    /// Runs a connection until it ends or is told to, and says how to close its socket.
    async fn obey<C: Future>(&mut self, connection: C, wind_down: impl Fn(Pin<&mut C>)) -> Command {
        let mut connection = pin!(connection);
        loop {
            let command = tokio::select! {
                biased;
                Some(command) = self.own.recv() => command,
                Ok(command) = self.everyone.recv() => command,
                _ = &mut connection => return Command::GoAway,
            };
            match command {
                Command::GoAway => wind_down(connection.as_mut()),
                Command::CloseIdle if Arc::strong_count(self.peer) > 1 => {}
                Command::CloseIdle | Command::Cut => return command,
            }
        }
    }
}

async fn respond(request: Request<Incoming>, peer: Arc<Peer>) -> Result<Response<Body>, Error> {
    let (head, body) = request.into_parts();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let host = head.headers.get("host").map(|host| text(host.as_bytes()));
    let mut seen = Seen {
        method: head.method.to_string(),
        host: host.or(head.uri.authority().map(ToString::to_string)).unwrap_or_default(),
        path: head.uri.path_and_query().map(ToString::to_string).unwrap_or_default(),
        headers: head.headers.iter().map(|(k, v)| (k.to_string(), text(v.as_bytes()))).collect(),
        ..peer.blank.clone()
    };

    let state = &peer.state;
    let mut reply = match Limited::new(body, MAX_BODY).collect().await {
        Ok(body) => {
            let body = body.to_bytes();
            seen.body = text(&body);
            api::answer(&mut seen, &body, &state.options)
        }
        Err(error) if error.is::<http_body_util::LengthLimitError>() => {
            api::plain_error(413, "The stand-in reads bodies of up to 20 MiB.")
        }
        Err(error) => return Err(error),
    };
    reply.pieces.iter_mut().skip(1).for_each(|piece| piece.delay_ms = state.options.pace_ms);

    let scripted = seen.method != "HEAD" && !reply.unauthorized;
    let mut script =
        scripted.then(|| lock(&state.scripts).pop_front()).flatten().unwrap_or_default();
    reply.apply(&mut script);
    (seen.status, seen.usage) = (reply.status, reply.usage);
    {
        let mut history = lock(&state.seen);
        history.push_back(seen);
        if history.len() > state.options.history {
            history.pop_front();
        }
    }
    send(reply, script, peer).await
}

async fn send(mut reply: Reply, script: Script, peer: Arc<Peer>) -> Result<Response<Body>, Error> {
    pause(script.delay_ms).await;
    match script.ending {
        Ending::Refuse => return Err(h2::Error::from(h2::Reason::REFUSED_STREAM).into()),
        Ending::Abort => return Err(h2::Error::from(h2::Reason::INTERNAL_ERROR).into()),
        Ending::HangUp => return cut(&peer).await,
        Ending::GoAway => {
            peer.commands.send(Command::GoAway)?;
            tokio::time::sleep(FLUSH).await;
        }
        _ => {}
    }

    let mut response = Response::builder().status(reply.status);
    for (name, value) in &reply.headers {
        response = response.header(name, value);
    }
    let len: usize = reply.pieces.iter().map(|piece| piece.bytes.len()).sum();
    response = match reply.framing {
        Framing::Length => response.header("content-length", len),
        Framing::UntilClose if !peer.blank.http2 => response.version(Version::HTTP_10),
        _ => response,
    };

    reply.pieces.truncate(script.keep.unwrap_or(usize::MAX));
    let pieces = stream::iter(reply.pieces).then(|piece| async move {
        pause(piece.delay_ms).await;
        Ok(Frame::data(Bytes::from(piece.bytes)))
    });
    let ending = stream::once(end(script.ending, peer)).filter_map(async |end| end.err().map(Err));
    Ok(response.body(StreamBody::new(pieces.chain(ending)).boxed_unsync())?)
}

async fn end(ending: Ending, peer: Arc<Peer>) -> Result<(), Error> {
    match ending {
        Ending::Stall => std::future::pending().await,
        Ending::Cut => cut(&peer).await,
        Ending::Reset => {
            tokio::time::sleep(FLUSH).await;
            Err("the script resets this reply".into())
        }
        _ => Ok(()),
    }
}

async fn cut<T>(peer: &Peer) -> Result<T, Error> {
    tokio::time::sleep(FLUSH).await;
    peer.commands.send(Command::Cut)?;
    peer.commands.closed().await;
    Err("the script cuts this connection".into())
}

/// Waits, or at least yields, so that hyper flushes what it holds.
async fn pause(ms: u64) {
    match ms {
        0 => tokio::task::yield_now().await,
        _ => tokio::time::sleep(Duration::from_millis(ms)).await,
    }
}
