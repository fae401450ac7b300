//! Internal to TrustedARI, with no stable interface: the WASM core of the trusted-ari npm package.
