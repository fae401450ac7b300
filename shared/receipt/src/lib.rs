//! Internal to TrustedARI, with no stable interface: the plonky2 billing proof.
