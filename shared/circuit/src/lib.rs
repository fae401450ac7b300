//! Internal to TrustedARI, with no stable interface: gadgets over a backend trait.
