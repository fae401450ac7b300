//! Host names, as they go into a request.

use crate::{Error, Result, error::shown};

pub(crate) fn normalise_host(host: &str) -> String {
    let host = host.trim();
    host.strip_suffix(":443").unwrap_or(host).to_ascii_lowercase()
}

/// Refuses anything but a host name with an optional port, since it goes into a header.
pub(crate) fn check_host(host: &str) -> Result<()> {
    let (name, port) = host.split_once(':').unwrap_or((host, "443"));
    let label = |label: &str| {
        !label.is_empty()
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    if name.len() <= 253
        && name.split('.').all(label)
        && port.parse::<u16>().is_ok_and(|n| n.to_string() == port)
    {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "{} is not a host, such as `api.example.com` or `localhost:8443`",
        shown(host)
    )))
}
