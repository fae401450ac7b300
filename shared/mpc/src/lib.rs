//! Internal to TrustedARI, with no stable interface: oblivious transfer, garbling, QuickSilver and share conversion.
