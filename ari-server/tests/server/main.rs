//! The server's tests, against real databases and real processes on loopback.

mod commands;
mod config;
mod ledger;
mod postgres;
mod probe;
mod routes;
mod site;
