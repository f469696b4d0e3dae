//! One round of requests to a service, within limits of size, pages and time.

use std::error::Error;
use std::path::Path;
use std::time::Duration;

use chrono::{DateTime, TimeDelta};
use reqwest::header::{ACCEPT, CONTENT_TYPE, RETRY_AFTER};
use reqwest::redirect::Policy;
use reqwest::{Client, Response, StatusCode};
use url::{Host, Url};

use super::reading::{Cause, Fault, Reading};
use super::service::{Address, Query, Request, Service};
use crate::model::time::Time;
use crate::text;

pub const LARGEST_REPLY: u64 = 2 * 1024 * 1024;
const MOST_PAGES: usize = 10;
const MOST_REDIRECTS: usize = 3;
const CONNECTING: Duration = Duration::from_secs(8);
const ONE_REQUEST: Duration = Duration::from_secs(20);
const ALL_REQUESTS: Duration = Duration::from_secs(60);

/// What arrived, and what stopped the rest.
#[derive(Debug, Default)]
pub struct Harvest {
    pub readings: Vec<Reading>,
    pub fault: Option<Fault>,
}

impl From<Result<Reading, Fault>> for Harvest {
    fn from(result: Result<Reading, Fault>) -> Self {
        match result {
            Ok(reading) => Self { readings: vec![reading], fault: None },
            Err(fault) => Self { readings: Vec::new(), fault: Some(fault) },
        }
    }
}

pub async fn fetch(service: &dyn Service, address: Option<&Address>, query: &Query) -> Harvest {
    let mut readings = Vec::new();
    let outcome = tokio::time::timeout(ALL_REQUESTS, fetch_into(&mut readings, service, address, query)).await;
    let too_slow = || Fault::new(Cause::Refused, format!("the replies took over {} s", ALL_REQUESTS.as_secs()));
    Harvest { readings, fault: outcome.unwrap_or_else(|_| Err(too_slow())).err() }
}

async fn fetch_into(
    readings: &mut Vec<Reading>,
    service: &dyn Service,
    address: Option<&Address>,
    query: &Query,
) -> Result<(), Fault> {
    let base = match address {
        Some(address) => address.0.clone(),
        None => Url::parse(service.home()).map_err(|error| Fault::new(Cause::Unreached, error.to_string()))?,
    };
    let client = client_for(&base)?;
    for (index, request) in service.requests(query).iter().enumerate() {
        let mut page = Some(request.url(&base));
        for _ in 0..MOST_PAGES {
            let Some(url) = page.take() else { break };
            let read = |body: &str| service.read(body, index, query);
            let reading = send(&client, url.clone(), request, query.now).await?.interpret(request, read)?;
            if let Some(other) = request.otherwise.as_ref().filter(|_| reading.series.at(query.now).is_none()) {
                let reply = send(&client, other.url(&base), other, query.now).await?;
                // It goes in first, so that the first choice's values lie on top.
                readings.push(reply.interpret(other, read)?);
            }
            page = reading.next.as_deref().map(|link| next_page(&url, link)).transpose()?;
            readings.push(reading);
        }
        if page.is_some() {
            return Err(Fault::malformed(format!("the reply goes on for more than {MOST_PAGES} pages")));
        }
    }
    Ok(())
}

/// A client lives for one round, so its certificates take no memory between rounds.
fn client_for(base: &Url) -> Result<Client, Fault> {
    let redirects = Policy::custom(|attempt| {
        let stays = attempt.previous().first().is_some_and(|first| first.origin() == attempt.url().origin());
        if stays && attempt.previous().len() <= MOST_REDIRECTS { attempt.follow() } else { attempt.stop() }
    });
    let mut builder = Client::builder()
        .user_agent(concat!("wattwhen/", env!("CARGO_PKG_VERSION")))
        .connect_timeout(CONNECTING)
        .timeout(ONE_REQUEST)
        .referer(false)
        .redirect(redirects);
    if base.scheme() == "http" {
        // Plain HTTP must work on a machine that has no CA certificates.
        builder = builder.tls_certs_only([]);
    }
    if is_loopback(base) {
        builder = builder.no_proxy();
    }
    builder.build().map_err(|error| {
        let text = format!("cannot set up HTTPS ({}); install the package ca-certificates", root_cause(error));
        Fault::new(Cause::Unreached, text)
    })
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    }
}

fn next_page(current: &Url, link: &str) -> Result<Url, Fault> {
    let next = current.join(link).ok().filter(|next| next.origin() == current.origin());
    next.ok_or_else(|| Fault::malformed("the link to the next page leads to another host, and is not followed"))
}

struct Reply {
    status: StatusCode,
    retry_at: Option<Time>,
    body: String,
}

async fn send(client: &Client, url: Url, request: &Request, now: Time) -> Result<Reply, Fault> {
    let host = url.host_str().unwrap_or_default().to_owned();
    let mut call = match &request.body {
        Some(body) => client.post(url).header(CONTENT_TYPE, "application/json").body(body.clone()),
        None => client.get(url),
    };
    if let Some(token) = &request.bearer {
        call = call.bearer_auth(token.expose());
    }
    let call = call.header(ACCEPT, "application/json, */*;q=0.5");
    let mut response = call.send().await.map_err(|error| transport_fault(&host, error))?;
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|error| transport_fault(&host, error))? {
        if (bytes.len() + chunk.len()) as u64 > LARGEST_REPLY {
            return Err(too_large());
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(Reply { status: response.status(), retry_at: retry_after(&response, now), body: text::decode(&bytes) })
}

/// The text of a reply that was saved to a file, under the same limit.
pub fn saved_reply(file: &Path) -> Result<String, Fault> {
    text::read_file(file, LARGEST_REPLY).map_err(|error| Fault::malformed(format!("{}: {error}", file.display())))
}

pub fn too_large() -> Fault {
    Fault::malformed(format!("the reply is larger than the limit of {} kB", LARGEST_REPLY / 1024))
}

fn retry_after(response: &Response, now: Time) -> Option<Time> {
    let text = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim();
    match text.parse::<u32>() {
        Ok(seconds) => Some(now + TimeDelta::seconds(seconds.into())),
        Err(_) => DateTime::parse_from_rfc2822(text).ok().map(|time| time.to_utc()),
    }
}

fn transport_fault(host: &str, error: reqwest::Error) -> Fault {
    if error.is_builder() {
        Fault::new(Cause::Unreached, "the request cannot be built; check the token for stray characters")
    } else if error.is_connect() {
        let cause = root_cause(error);
        let suspects =
            if cause.contains("certificate") { "this machine's clock and CA certificates" } else { "the network" };
        Fault::new(Cause::Unreached, format!("cannot reach {host} ({cause}); check {suspects}"))
    } else if error.is_timeout() {
        Fault::new(Cause::Refused, format!("{host} did not answer within {} s", ONE_REQUEST.as_secs()))
    } else {
        Fault::new(Cause::Refused, format!("the connection to {host} broke ({})", root_cause(error)))
    }
}

/// The innermost error, and never the address, which can hold a token.
fn root_cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    let chain = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
    chain.last().map(|cause| text::excerpt(&cause.to_string())).unwrap_or_default()
}

impl Reply {
    fn interpret(&self, request: &Request, read: impl Fn(&str) -> Result<Reading, Fault>) -> Result<Reading, Fault> {
        // Some services say "nothing yet" with an error status and a body that their parser knows.
        let may_be_early = matches!(self.status.as_u16(), 400 | 404) && !self.body.trim().is_empty();
        match read(&self.body) {
            Ok(reading) if self.status.is_success() || (may_be_early && reading.series.is_empty()) => Ok(reading),
            // An error can quote the request, so its words come from a copy with the secrets blanked.
            _ => Err(self.explain(read(&without_secrets(&self.body, request)).err())),
        }
    }

    fn explain(&self, from_body: Option<Fault>) -> Fault {
        if self.status.is_success() {
            return from_body.unwrap_or_else(|| Fault::malformed("the reply cannot be read"));
        }
        let hint = match self.status.as_u16() {
            300..400 => "; a redirect to another host or scheme is not followed, so put the final address in url",
            401 | 403 => "; check the key or token",
            400 | 404 | 422 => "; check the source's settings",
            _ => "",
        };
        let said = from_body.filter(|fault| fault.cause != Cause::Malformed);
        let words = said.as_ref().map(|fault| format!(": {fault}")).unwrap_or_default();
        Fault {
            cause: said.as_ref().map_or(Cause::Refused, |fault| fault.cause),
            text: format!("HTTP {}{words}{hint}", self.status),
            retry_at: self.retry_at.max(said.and_then(|fault| fault.retry_at)),
        }
    }
}

fn without_secrets(body: &str, request: &Request) -> String {
    // A placeholder of a letter or two would blank half of the reply.
    let secrets = request.bearer.iter().chain(&request.hidden).filter(|secret| secret.expose().len() > 3);
    secrets.fold(body.to_owned(), |body, secret| body.replace(secret.expose(), "…"))
}
