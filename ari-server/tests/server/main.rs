//! The server's tests, against real databases and real processes on loopback.

mod ledger;
mod postgres;
