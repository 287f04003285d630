//! The web console: static files, which use the API like any other client.

use axum::Router;
use axum::http::header;
use axum::routing::get;

use super::http::typed;

/// Each script's path, and its text.
macro_rules! scripts {
    ($($path:literal),* $(,)?) => { [$((concat!("/", $path), include_str!($path))),*] };
}

const SCRIPTS: &[(&str, &str)] = &scripts![
    "console.js",
    "js/api.js",
    "js/approvals.js",
    "js/area-picker.js",
    "js/cap.js",
    "js/content.js",
    "js/dom.js",
    "js/drafts.js",
    "js/follow-up.js",
    "js/list.js",
    "js/log.js",
    "js/map.js",
    "js/other.js",
    "js/overview.js",
    "js/plan.js",
    "js/projection.js",
    "js/review.js",
    "js/row.js",
    "js/screen.js",
    "js/status.js",
    "js/templates.js",
    "js/texts.js",
    "js/time.js",
    "js/words.js",
    "js/write.js",
];

/// `tile_origin` is the one other host that the page may ask, and only for pictures.
pub(crate) fn routes(tile_origin: Option<&str>) -> Router {
    // No inline script and no other origin, so text from a message could not run even as markup.
    let policy = format!(
        "default-src 'self'; img-src 'self' data: {}; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
        tile_origin.unwrap_or_default()
    );
    let others = [
        ("/", "text/html; charset=utf-8", include_str!("index.html")),
        ("/console.css", "text/css; charset=utf-8", include_str!("console.css")),
    ];
    let scripts =
        SCRIPTS.iter().map(|&(path, text)| (path, "text/javascript; charset=utf-8", text));
    let mut routes = Router::new();
    for (path, content_type, text) in scripts.chain(others) {
        // After an upgrade, a script from the cache must not meet the others' new versions.
        let headers = [
            (header::CONTENT_SECURITY_POLICY, policy.clone()),
            (header::CACHE_CONTROL, "no-cache".to_owned()),
        ];
        routes = routes.route(path, get(async move || (headers, typed(content_type, text))));
    }
    routes
}
