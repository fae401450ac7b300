//! Internal to TrustedARI, with no stable interface: a local stand-in for the providers.
