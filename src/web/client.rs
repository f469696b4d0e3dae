//! How a command talks to the daemon that runs on its state folder, and to no other.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use reqwest::{Method, StatusCode, redirect};
use serde::de::DeserializeOwned;

use super::reply::ErrorBody;
use crate::config::Config;
use crate::model::secret::Secret;
use crate::planner::Problem;
use crate::store::Store;

const ANSWER_LIMIT: Duration = Duration::from_secs(20);
/// The ledger can be read without it, so it is not worth a long wait.
const FLUSH_LIMIT: Duration = Duration::from_secs(8);
const SILENT: &str = "does not answer; see its log";

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("no daemon is running on {0}; start it with `wattwhen run`, or use sudo if that folder is closed to you")]
    NotRunning(PathBuf),
    /// The daemon understood, and said no.
    #[error("{0}")]
    Refused(String),
    #[error("the daemon at {0} {1}")]
    Failed(SocketAddr, String),
}

#[derive(Debug)]
pub struct Client {
    pub address: SocketAddr,
    secret: Option<Secret>,
    http: reqwest::Client,
}

impl Client {
    pub fn find(config: &Config) -> Result<Self, ClientError> {
        let folder = &config.home.state_dir;
        let address = Store::running_daemon(folder).and_then(|line| line.parse().ok());
        let address =
            address.ok_or_else(|| ClientError::NotRunning(std::path::absolute(folder).unwrap_or(folder.clone())))?;
        // No certificates are loaded, as a machine may have none.
        let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).redirect(redirect::Policy::none());
        let http = http.timeout(ANSWER_LIMIT).build();
        let http = http.map_err(|error| ClientError::Failed(address, format!("cannot be called: {error}")))?;
        Ok(Self { address, secret: config.web.secrets.first().cloned(), http })
    }

    /// Whatever part of the status `T` names.
    pub async fn status<T: DeserializeOwned>(&self) -> Result<T, ClientError> {
        self.decode(&self.call(Method::GET, &["status"], "").await?)
    }

    /// What the plan in force was made from.
    pub async fn problem(&self) -> Result<Problem, ClientError> {
        self.decode(&self.call(Method::GET, &["problem"], "").await?)
    }

    pub async fn flush(&self) -> Result<(), ClientError> {
        let answer = tokio::time::timeout(FLUSH_LIMIT, self.call(Method::POST, &["flush"], "")).await;
        answer.map_err(|_| self.failure(SILENT))?.map(drop)
    }

    /// Answers with the load's new state.
    pub async fn ask<T: DeserializeOwned>(&self, load: &str, verb: &str, payload: &str) -> Result<T, ClientError> {
        self.decode(&self.call(Method::POST, &["loads", load, verb], payload).await?)
    }

    async fn call(&self, method: Method, path: &[&str], body: &str) -> Result<Vec<u8>, ClientError> {
        let path: Vec<String> =
            path.iter().map(|part| url::form_urlencoded::byte_serialize(part.as_bytes()).collect()).collect();
        let mut request = self.http.request(method, format!("http://{}/api/{}", self.address, path.join("/")));
        if let Some(secret) = &self.secret {
            request = request.basic_auth("wattwhen", Some(secret.expose()));
        }
        let silent = |_| self.failure(SILENT);
        let response = request.body(body.to_owned()).send().await.map_err(silent)?;
        let status = response.status();
        let body = response.bytes().await.map_err(silent)?;
        let cause = || self.decode(&body).map_or_else(|_| status.to_string(), |body: ErrorBody| body.error);
        match status {
            _ if status.is_success() => Ok(body.into()),
            StatusCode::UNAUTHORIZED => Err(self.failure("has another password; restart it after changing [web]")),
            _ if status.is_client_error() => Err(ClientError::Refused(cause())),
            _ => Err(self.failure(&format!("says: {}", cause()))),
        }
    }

    fn decode<T: DeserializeOwned>(&self, body: &[u8]) -> Result<T, ClientError> {
        serde_json::from_slice(body).map_err(|_| self.failure("is not understood; restart it if it was upgraded"))
    }

    fn failure(&self, cause: &str) -> ClientError {
        ClientError::Failed(self.address, cause.to_owned())
    }
}
