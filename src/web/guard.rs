//! Who may ask: the right host name, no other site's page, and the secret where there is one.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use subtle::ConstantTimeEq;

use super::reply::Denial;
use crate::config::web::WebConfig;
use crate::model::secret::Secret;
use crate::text::excerpt;

const WRONG_SECRET_PAUSE: Duration = Duration::from_millis(500);
const HEADERS: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    ),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

#[derive(Debug)]
pub struct Guard {
    hosts: Vec<String>,
    secrets: Vec<Secret>,
}

impl Guard {
    pub fn new(config: &WebConfig) -> Self {
        // The systemd unit hides /proc/sys, so the name is asked of the kernel itself.
        let machine = rustix::system::uname().nodename().to_string_lossy().to_lowercase();
        let own = [format!("{machine}.local"), machine, "localhost".to_owned()];
        let hosts = own.into_iter().chain(config.hosts.clone()).collect();
        Self { hosts, secrets: config.secrets.clone() }
    }

    /// Unknown names are refused, against DNS rebinding. That needs a name, so any IP address is accepted.
    fn is_own_host(&self, host: &str) -> bool {
        let Some(authority) = host.parse::<Authority>().ok().filter(|_| !host.contains('@')) else { return false };
        let name = authority.host().trim_end_matches('.').to_ascii_lowercase();
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok() || self.hosts.contains(&name)
    }

    fn is_secret(&self, offered: &[u8]) -> bool {
        self.secrets.iter().fold(false, |found, secret| found | bool::from(secret.expose().as_bytes().ct_eq(offered)))
    }

    async fn objection(&self, method: &Method, path: &str, headers: &HeaderMap) -> Option<Response> {
        let forbid = |cause: &str| Some(Denial::new(StatusCode::FORBIDDEN, cause).into_response());
        let host = text(headers, "host").unwrap_or_default();
        if !self.is_own_host(host) {
            return forbid(&format!("the name \"{}\" is not known here; add it to hosts under [web]", excerpt(host)));
        }
        if is_cross_site(method, headers, host) {
            return forbid("requests from other web sites are refused; open wattwhen's own page");
        }
        if self.secrets.is_empty() || path == "/healthz" {
            return None;
        }
        match offered_secret(headers) {
            Some(offered) if self.is_secret(&offered) => return None,
            Some(_) => tokio::time::sleep(WRONG_SECRET_PAUSE).await,
            None => {}
        }
        let challenge = [(header::WWW_AUTHENTICATE, r#"Basic realm="wattwhen", charset="UTF-8""#)];
        let denial = Denial::new(StatusCode::UNAUTHORIZED, "the password or token under [web] is needed");
        Some((challenge, denial).into_response())
    }
}

pub async fn check(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    let mut response = match guard.objection(request.method(), request.uri().path(), request.headers()).await {
        Some(objection) => objection,
        None => next.run(request).await,
    };
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// A header that is not text counts as present and empty.
fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// Browsers send `Sec-Fetch-Site` only to loopback and over HTTPS, but `Origin` with every POST.
fn is_cross_site(method: &Method, headers: &HeaderMap, host: &str) -> bool {
    let follows_link = method == Method::GET && text(headers, "sec-fetch-mode") == Some("navigate");
    match text(headers, "sec-fetch-site") {
        Some("same-origin") => false,
        Some(site) if site != "none" => !follows_link,
        _ => text(headers, "origin")
            .is_some_and(|origin| origin.split_once("://").is_none_or(|(_, from)| !from.eq_ignore_ascii_case(host))),
    }
}

/// A bearer token, or the password of a login with any user name.
fn offered_secret(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, value) = str::from_utf8(headers.get(header::AUTHORIZATION)?.as_bytes()).ok()?.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(value.trim().into()),
        "basic" => STANDARD.decode(value.trim()).ok()?.splitn(2, |byte| *byte == b':').nth(1).map(Vec::from),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_and_known_names_are_own_hosts() {
        let guard = Guard::new(&WebConfig { hosts: vec!["energy.lan".into()], ..WebConfig::default() });
        for own in ["127.0.0.1:8420", "[::1]:8420", "192.168.1.5", "LOCALHOST:80", "energy.lan.:8420"] {
            assert!(guard.is_own_host(own), "{own}");
        }
        for foreign in ["", "a.example", "localhost.a.example", "127.0.0.1.a.example", "a.example@localhost", "a b"] {
            assert!(!guard.is_own_host(foreign), "{foreign}");
        }
    }

    #[test]
    fn another_site_may_link_to_the_page_and_do_nothing_else() {
        let is_refused = |method, headers: &[(&'static str, &'static str)]| {
            let headers = headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
            is_cross_site(&method, &headers.collect(), "pi.local:8420")
        };
        let link = [("sec-fetch-site", "cross-site"), ("sec-fetch-mode", "navigate")];
        assert!(!is_refused(Method::GET, &link));
        assert!(is_refused(Method::POST, &link));
        assert!(is_refused(Method::GET, &[("sec-fetch-site", "same-site"), ("sec-fetch-mode", "no-cors")]));
        assert!(is_refused(Method::POST, &[("origin", "http://pi.local:8123")]));
        assert!(is_refused(Method::POST, &[("origin", "null")]));
        assert!(!is_refused(Method::POST, &[("origin", "http://pi.local:8420")]));
        assert!(!is_refused(Method::POST, &[("origin", "https://proxy.lan"), ("sec-fetch-site", "same-origin")]));
        assert!(!is_refused(Method::POST, &[]));
    }
}
