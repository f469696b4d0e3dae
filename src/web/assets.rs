//! The page's files, which are part of the binary.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const STYLE: &str = "text/css; charset=utf-8";

const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("assets/index.html")),
    ("/icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
    ("/page.css", STYLE, include_str!("assets/page.css")),
    ("/timeline.css", STYLE, include_str!("assets/timeline.css")),
    ("/daemon.js", SCRIPT, include_str!("assets/daemon.js")),
    ("/dom.js", SCRIPT, include_str!("assets/dom.js")),
    ("/health.js", SCRIPT, include_str!("assets/health.js")),
    ("/history.js", SCRIPT, include_str!("assets/history.js")),
    ("/loads.js", SCRIPT, include_str!("assets/loads.js")),
    ("/page.js", SCRIPT, include_str!("assets/page.js")),
    ("/plan.js", SCRIPT, include_str!("assets/plan.js")),
    ("/timeline.js", SCRIPT, include_str!("assets/timeline.js")),
    ("/words.js", SCRIPT, include_str!("assets/words.js")),
];

pub fn routes() -> Router {
    FILES.iter().fold(Router::new(), |routes, &(path, kind, text)| {
        routes.route(path, get(move || async move { ([(CONTENT_TYPE, kind)], text) }))
    })
}
