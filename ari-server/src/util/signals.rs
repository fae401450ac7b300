//! Requests to stop, which are Ctrl-C and on Unix `SIGTERM`, and to reload, which is `SIGHUP`.

use std::io;

#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

pub(crate) struct Signals {
    #[cfg(unix)]
    streams: [Signal; 2],
}

impl Signals {
    /// From here on, a signal no longer kills the process.
    pub fn listen() -> io::Result<Self> {
        Ok(Self {
            #[cfg(unix)]
            streams: [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?],
        })
    }

    pub async fn next(&mut self) {
        #[cfg(unix)]
        futures_util::future::select_all(
            self.streams.iter_mut().map(|stream| Box::pin(stream.recv())),
        )
        .await;
        #[cfg(not(unix))]
        let _ = tokio::signal::ctrl_c().await;
    }
}

pub(crate) struct Hangups {
    #[cfg(unix)]
    stream: Signal,
}

impl Hangups {
    /// From here on, `SIGHUP` no longer kills the process.
    pub fn listen() -> io::Result<Self> {
        Ok(Self {
            #[cfg(unix)]
            stream: signal(SignalKind::hangup())?,
        })
    }

    pub async fn next(&mut self) {
        #[cfg(unix)]
        if self.stream.recv().await.is_some() {
            return;
        }
        std::future::pending().await
    }
}
