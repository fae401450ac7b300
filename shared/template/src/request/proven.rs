//! A proven request: after a hand-over on HTTP/2, the agent encrypts it and proves every byte.

use crate::{Error, Extent, Layout, Result, Shape, Template, request::host::check_host};

/// A proven request, but for the API key and the framing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proven {
    /// The HTTP method.
    pub method: String,
    /// The path and query.
    pub target: Layout,
    /// Lower-case names with their values: all but the host, the length and the API key.
    pub headers: Vec<(String, String)>,
    /// The body, if there is one.
    pub body: Option<Layout>,
}

impl Template {
    /// Whether its calls can be proven requests.
    pub fn is_provable(&self) -> bool {
        self.definition().proven.is_some()
    }

    /// Whether a reply to a proven request may hold the agent's bytes outside JSON, where they could
    /// spell a frame.
    pub fn echoes(&self) -> bool {
        self.definition().proven.as_ref().is_some_and(|terms| terms.echoes)
    }

    /// The parts of a proven call to `host`.
    pub fn proven(&self, host: &str, shape: &Shape) -> Result<Proven> {
        check_host(host)?;
        self.check_shape(shape)?;
        let (Extent::Joint { .. }, Some(http), true) =
            (&shape.extent, &self.definition().http, self.is_provable())
        else {
            return Err(Error::Invalid("the call is not a proven request".into()));
        };
        let (target, body) = self.target_and_body(http, shape);
        Ok(Proven {
            method: http.method.clone(),
            target,
            headers: http.public_headers(shape),
            body,
        })
    }
}
