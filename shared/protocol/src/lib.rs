//! Internal to TrustedARI, with no stable interface: the agent's and the ARI's halves of each protocol.

pub mod receipt;
