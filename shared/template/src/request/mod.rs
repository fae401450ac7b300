//! What both sides derive from a template and a shape: the request of each lane.

pub(crate) mod handover;
pub(crate) mod host;
pub(crate) mod layout;
pub mod padding;
pub mod plan;
pub(crate) mod proven;
pub(crate) mod shape;
