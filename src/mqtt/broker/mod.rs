//! The embedded broker: MQTT 3.1.1 on rumqttc's packets. It runs on its own thread until the process ends.
//!
//! It keeps no queues. A message is written straight to each subscriber's socket, so a flood slows its sender and
//! costs no memory, and nothing is kept for an absent device and delivered late.

mod hub;
mod session;
#[cfg(test)]
mod tests;

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::rc::Rc;
use std::sync::mpsc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket};
use tokio::task::{JoinSet, LocalSet};

use super::MqttError;
use crate::config::mqtt::{Broker, Login, MqttConfig};
use hub::Hub;

const MOST_CLIENTS: usize = 200;
/// Small, so that a request waits behind little of a flood.
const SEND_BUFFER: u32 = 64 * 1024;
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// Starts the embedded broker where `config` asks for one, and returns the settings that reach it.
/// With port 0 these hold the free port that was picked.
pub fn start(config: &MqttConfig) -> Result<MqttConfig, MqttError> {
    let Broker::Embedded { listen: wanted } = config.broker else { return Ok(config.clone()) };
    let listen = spawn(wanted, config.login.clone()).map_err(|error| {
        let remedy = match error.kind() {
            ErrorKind::AddrInUse => "to use a broker that runs there, set host under [mqtt]; or set another listen",
            _ => "set listen under [mqtt] to an address of this machine, with a port above 1023",
        };
        MqttError(format!("the built-in broker cannot listen on {wanted}: {error}; {remedy}"))
    })?;
    Ok(MqttConfig { broker: Broker::Embedded { listen }, ..config.clone() })
}

/// Where this machine finds a broker that listens on `listen`.
pub(super) fn reachable(listen: SocketAddr) -> SocketAddr {
    match listen {
        SocketAddr::V4(_) if listen.ip().is_unspecified() => (Ipv4Addr::LOCALHOST, listen.port()).into(),
        SocketAddr::V6(_) if listen.ip().is_unspecified() => (Ipv6Addr::LOCALHOST, listen.port()).into(),
        _ => listen,
    }
}

fn spawn(wanted: SocketAddr, login: Option<Login>) -> io::Result<SocketAddr> {
    let (report, outcome) = mpsc::channel();
    let run = move |report: &mpsc::Sender<_>| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        LocalSet::new().block_on(&runtime, async {
            let listener = bind(wanted)?;
            report.send(listener.local_addr()).ok();
            serve(listener, Rc::new(Hub::new(login))).await
        })
    };
    std::thread::Builder::new().name("broker".to_owned()).spawn(move || report.send(run(&report)).ok())?;
    outcome.recv().map_err(io::Error::other)?
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.set_send_buffer_size(SEND_BUFFER)?;
    socket.bind(address)?;
    socket.listen(128)
}

async fn serve(listener: TcpListener, hub: Rc<Hub>) -> ! {
    let mut sessions = JoinSet::new();
    loop {
        tokio::select! {
            accepted = listener.accept(), if sessions.len() < MOST_CLIENTS => match accepted {
                Ok((stream, _)) => drop(sessions.spawn_local(session::run(stream, hub.clone()))),
                Err(_) => tokio::time::sleep(PAUSE_AFTER_ERROR).await,
            },
            Some(_) = sessions.join_next() => {}
        }
    }
}
