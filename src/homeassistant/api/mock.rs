//! A scripted Home Assistant on loopback, for what a real one cannot be made to do.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::net::{TcpListener, TcpStream};
use tokio_tungstenite::tungstenite::Message;

use super::Server;
use crate::model::secret::Secret;

pub const TOKEN: &str = "the-right-token";

pub struct Mock {
    pub url: String,
    logins: Arc<AtomicUsize>,
}

type Script = Arc<dyn Fn(&Value) -> Vec<Value> + Send + Sync>;

pub fn result(result: Value) -> Value {
    json!({"type": "result", "success": true, "result": result})
}

pub fn failure(code: &str, message: &str) -> Value {
    json!({"type": "result", "success": false, "error": {"code": code, "message": message}})
}

pub fn event(event: Value) -> Value {
    json!({"type": "event", "event": event})
}

impl Mock {
    /// `script` gives the answers to each command but `get_config`. An answer with no id gets the command's.
    pub async fn start(script: impl Fn(&Value) -> Vec<Value> + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mock = Self { url: format!("http://{}", listener.local_addr().unwrap()), logins: Arc::default() };
        let (script, logins): (Script, _) = (Arc::new(script), mock.logins.clone());
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(serve(stream, script.clone(), logins.clone()));
            }
        });
        mock
    }

    pub fn server(&self, token: &str) -> Server {
        Server::new(&self.url, Secret::new(token), None).unwrap()
    }

    /// Good and bad ones.
    pub fn logins(&self) -> usize {
        self.logins.load(Ordering::SeqCst)
    }
}

async fn serve(stream: TcpStream, script: Script, logins: Arc<AtomicUsize>) -> Option<()> {
    let mut socket = tokio_tungstenite::accept_async(stream).await.ok()?;
    let mut answers = vec![json!({"type": "auth_required"})];
    loop {
        for answer in answers {
            socket.send(Message::text(answer.to_string())).await.ok()?;
        }
        let command: Value = serde_json::from_str(socket.next().await?.ok()?.to_text().ok()?).ok()?;
        answers = match command["type"].as_str()? {
            "auth" => {
                logins.fetch_add(1, Ordering::SeqCst);
                vec![json!({"type": if command["access_token"] == TOKEN { "auth_ok" } else { "auth_invalid" }})]
            }
            "get_config" => vec![result(json!({
                "state": "RUNNING", "version": "2026.12.2", "time_zone": "Europe/Vienna", "currency": "EUR",
                "latitude": 48.2, "longitude": 16.4, "unit_system": {"temperature": "°C"},
            }))],
            _ => script(&command),
        };
        for answer in answers.iter_mut().filter(|answer| answer["id"].is_null() && !command["id"].is_null()) {
            answer["id"] = command["id"].clone();
        }
    }
}
