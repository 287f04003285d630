//! The web console: three static files, which use the API like any other client.

use axum::Router;
use axum::http::header;
use axum::routing::get;

use super::http::typed;

/// No inline script and no other origin, so text from a message could not run even as markup.
const POLICY: &str =
    "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'";

pub(crate) fn routes(_tiles: Option<&str>) -> Router {
    let files = [
        ("/", "text/html; charset=utf-8", include_str!("index.html")),
        ("/console.js", "text/javascript; charset=utf-8", include_str!("console.js")),
        ("/console.css", "text/css; charset=utf-8", include_str!("console.css")),
    ];
    files.into_iter().fold(Router::new(), |routes, (path, content_type, text)| {
        routes.route(
            path,
            get(async move || {
                ([(header::CONTENT_SECURITY_POLICY, POLICY)], typed(content_type, text))
            }),
        )
    })
}
