//! Templates as their users meet them: written in files, filled by callers, and checked by an ARI.

mod billing;
mod classes;
mod files;
mod handover;
mod holds;
mod hosts;
mod joint;
mod mutation;
mod planner;
mod revisions;
mod statuses;
mod stream_start;
mod support;
mod tariff;
mod tools;
mod trust;
