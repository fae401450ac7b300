//! `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`.

use std::io;
use std::net::IpAddr;

use hyper::Uri;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};

/// A proxy that takes CONNECT, and the variable that named it.
pub(super) struct Proxy {
    pub variable: &'static str,
    pub route: Intercept,
}

impl Proxy {
    /// The proxy through which to reach `target`, if `env` names one for it.
    pub fn select(target: &Uri, env: impl Fn(&str) -> Option<String>) -> io::Result<Option<Self>> {
        let first = |names: [&'static str; 2]| {
            let set = |name| Some((name, env(name).filter(|value| !value.trim().is_empty())?));
            names.into_iter().find_map(set)
        };
        let (names, usual_port) = match target.scheme_str() {
            Some("https") => (["https_proxy", "HTTPS_PROXY"], 443),
            _ => (["http_proxy", "HTTP_PROXY"], 80),
        };
        let Some((variable, value)) = first(names).filter(|_| !is_loopback(target)) else {
            return Ok(None);
        };

        let exempt = first(["no_proxy", "NO_PROXY"]).unwrap_or_default().1;
        let port = format!(":{}", target.port_u16().unwrap_or(usual_port));
        let exempt: Vec<_> = exempt.split([',', ' ']).map(|entry| plain(entry, &port)).collect();
        let route = |proxy: &str, exempt: String| {
            Matcher::builder().all(proxy).no(exempt).build().intercept(target)
        };
        if exempt.contains(&"*") || route("any", exempt.join(",")).is_none() {
            return Ok(None);
        }
        let route = route(value.trim(), String::new());
        // The message leaves the value out, since it may hold a password.
        let route =
            route.filter(|route| route.uri().scheme_str() == Some("http")).ok_or_else(|| {
                io::Error::other(format!(
                    "{variable} must be an http: URL, such as http://proxy:3128"
                ))
            })?;
        Ok(Some(Self { variable, route }))
    }
}

/// An entry of `NO_PROXY` as the matcher takes it: without `*.`, brackets or the target's `port`.
fn plain<'a>(entry: &'a str, port: &str) -> &'a str {
    let host = entry.strip_suffix(port).filter(|_| entry.parse::<IpAddr>().is_err());
    host.unwrap_or(entry).trim_start_matches("*.").trim_matches(['[', ']'])
}

/// Whether `target` is on this machine.
pub(crate) fn is_loopback(target: &Uri) -> bool {
    let host = target.host().unwrap_or_default().trim_matches(['[', ']', '.']).to_ascii_lowercase();
    match host.parse::<IpAddr>() {
        Ok(address) => address.to_canonical().is_loopback() || address.is_unspecified(),
        Err(_) => host == "localhost" || host.ends_with(".localhost"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn select(target: &str, env: &[(&str, &str)]) -> io::Result<Option<String>> {
        let env = |name: &str| env.iter().find(|set| set.0 == name).map(|set| set.1.into());
        Ok(Proxy::select(&target.parse().unwrap(), env)?.map(|proxy| proxy.route.uri().to_string()))
    }

    #[test]
    fn loopback_and_what_no_proxy_names_go_directly() {
        let is_direct = |target, exempt| {
            select(target, &[("HTTPS_PROXY", "p:1"), ("NO_PROXY", exempt)]).unwrap().is_none()
        };
        for target in ["https://localhost", "https://127.0.0.2:8443", "https://[::1]:1"] {
            assert!(is_direct(target, ""), "{target}");
        }
        for exempt in ["*", "a.test", ".a.test", "*.a.test", "b.test, API.a.test", "a.test:443"] {
            assert!(is_direct("https://api.a.test", exempt), "{exempt}");
        }
        for exempt in ["", "pi.a.test", "a.test:8443", "10.0.0.0/8"] {
            assert!(!is_direct("https://api.a.test", exempt), "{exempt}");
        }
        assert!(is_direct("https://10.1.2.3", "10.0.0.0/8") && is_direct("https://10.1.2.3", "*"));
    }

    #[test]
    fn each_scheme_has_its_own_variable() {
        let env =
            [("https_proxy", ""), ("HTTPS_PROXY", " http://u:p@one:1 "), ("http_proxy", "two:2")];
        assert_eq!(select("https://a.test", &env).unwrap().unwrap(), "http://one:1/");
        assert_eq!(select("http://a.test", &env).unwrap().unwrap(), "http://two:2/");
        assert_eq!(select("http://a.test", &env[..2]).unwrap(), None);
    }

    #[test]
    fn a_proxy_that_cannot_be_used_is_an_error_and_is_not_quoted() {
        for value in ["socks5://u:hunter2@p:1", "https://u:hunter2@p:1", "hunter2 p"] {
            let error =
                select("https://a.test", &[("HTTPS_PROXY", value)]).unwrap_err().to_string();
            assert!(error.starts_with("HTTPS_PROXY must be") && !error.contains("hunter2"));
        }
    }
}
