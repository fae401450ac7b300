//! The TrustedARI router. Its command line and routes are stable; its library is internal.
