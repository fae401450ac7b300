//! Internal to TrustedARI, with no stable interface: end-to-end, interop and cheating-peer tests.
