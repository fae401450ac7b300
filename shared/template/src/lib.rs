//! Internal to TrustedARI, with no stable interface: request templates, the concatenation planner and prices.
