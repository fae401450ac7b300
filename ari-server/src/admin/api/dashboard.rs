//! The dashboard's files. They hold no data, so they need no token: the page asks for it.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::response::Redirect;
use axum::routing::get;

/// The route, the media type and the text of each file.
macro_rules! files {
    ($kind:literal: $($name:literal),+) => {
        [$((concat!("/admin/", $name), $kind, include_str!(concat!("../../../dashboard/", $name)))),+]
    };
}

pub(super) fn router() -> Router {
    let page = [("/admin/", "text/html", include_str!("../../../dashboard/index.html"))];
    let styles = files!("text/css": "style.css");
    let scripts = files!("text/javascript":
        "api.js", "calls.js", "changes.js", "dom.js", "format.js", "key-forms.js", "keys.js",
        "list.js", "main.js", "overview.js"
    );
    let to_page = get(async || Redirect::temporary("/admin/"));
    let router = Router::new().route("/", to_page.clone()).route("/admin", to_page);
    page.into_iter().chain(styles).chain(scripts).fold(router, |router, (route, kind, text)| {
        let file = ([(CONTENT_TYPE, format!("{kind}; charset=utf-8"))], text);
        router.route(route, get(file))
    })
}
