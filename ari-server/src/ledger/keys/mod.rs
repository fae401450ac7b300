//! Keys: their accounts and credit, their restrictions, and the record of changes to them.

pub(super) mod accounts;
pub(super) mod changes;
pub(super) mod exposure;
pub(super) mod policy;
