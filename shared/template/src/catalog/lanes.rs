//! What a provider's templates together allow on one connection.

use crate::{Provider, Template};

impl Provider {
    /// The header in which a connection that is handed over has the API key.
    pub fn secret_header(&self) -> Option<(String, String)> {
        let pinning = self.templates.iter().filter(|template| template.pins().is_some());
        pinning.chain(&self.templates).find_map(Template::secret_header)
    }

    /// Whether calls of `template` may be proven requests here.
    ///
    /// They share their connections with the provider's other calls. An echo in one reply could spell
    /// a frame of the next, so either all replies are read from a proven boundary, or none may echo.
    pub fn proves(&self, template: &Template) -> bool {
        let mut sharing = self.revisions().filter(|t| t.is_provable() || t.pins().is_some());
        self.handover
            && template.is_provable()
            && template.secret_header() == self.secret_header()
            && sharing.all(|other| other.echoes() == template.echoes())
    }

    /// Whether its calls may overlap on an HTTP/2 connection. Where replies echo, each starts at the
    /// proven end of the last.
    pub fn multiplexes(&self) -> bool {
        !self.revisions().any(Template::echoes)
    }
}
