//! The server's tests, against real databases and real processes on loopback.

mod addresses;
mod admin;
mod backup;
mod check;
mod commands;
mod config;
mod databases;
mod demo;
mod deployment;
mod exposure;
mod failures;
mod formats;
#[cfg(target_os = "linux")]
mod hoarding;
mod ledger;
#[cfg(target_os = "linux")]
mod memory;
mod postgres;
mod prices;
mod probe;
mod reload;
mod routes;
mod sessions;
mod site;
mod stack;
