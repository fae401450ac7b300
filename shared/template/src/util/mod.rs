//! Helpers that know nothing of templates.

pub(crate) mod btree;
pub(crate) mod glob;
