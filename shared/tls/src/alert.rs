//! TLS alerts (RFC 8446, section 6).

use core::fmt;

/// An alert's description. Its level carries no meaning in TLS 1.3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Alert(pub u8);

impl Alert {
    /// The sender will write no more.
    pub const CLOSE_NOTIFY: Self = Self(0);
    /// The sender could not authenticate a record.
    pub const BAD_RECORD_MAC: Self = Self(20);
    /// The two sides share no set of parameters.
    pub const HANDSHAKE_FAILURE: Self = Self(40);
    /// The sender does not speak the offered version.
    pub const PROTOCOL_VERSION: Self = Self(70);
    /// The sender wants stronger parameters than were offered.
    pub const INSUFFICIENT_SECURITY: Self = Self(71);
    /// The sender is giving up; `close_notify` follows.
    pub const USER_CANCELED: Self = Self(90);
    /// The server insists on a client certificate.
    pub const CERTIFICATE_REQUIRED: Self = Self(116);

    /// The name under which the standard lists this alert.
    pub fn name(self) -> Option<&'static str> {
        Some(match self.0 {
            0 => "close_notify",
            10 => "unexpected_message",
            20 => "bad_record_mac",
            22 => "record_overflow",
            40 => "handshake_failure",
            42 => "bad_certificate",
            43 => "unsupported_certificate",
            44 => "certificate_revoked",
            45 => "certificate_expired",
            46 => "certificate_unknown",
            47 => "illegal_parameter",
            48 => "unknown_ca",
            49 => "access_denied",
            50 => "decode_error",
            51 => "decrypt_error",
            70 => "protocol_version",
            71 => "insufficient_security",
            80 => "internal_error",
            86 => "inappropriate_fallback",
            90 => "user_canceled",
            109 => "missing_extension",
            110 => "unsupported_extension",
            112 => "unrecognized_name",
            113 => "bad_certificate_status_response",
            115 => "unknown_psk_identity",
            116 => "certificate_required",
            120 => "no_application_protocol",
            _ => return None,
        })
    }
}

impl fmt::Display for Alert {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => f.write_str(name),
            None => write!(f, "number {}", self.0),
        }
    }
}
