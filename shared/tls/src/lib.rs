//! Internal to TrustedARI, with no stable interface: TLS 1.3 messages and records, certificate checks and HTTP framing.
