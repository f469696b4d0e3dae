//! A web server on loopback that answers as a test tells it to, and keeps the requests.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

type Answer = Box<dyn Fn(&str) -> String + Send>;

pub struct Server {
    pub url: String,
    shared: Arc<Mutex<(Answer, Vec<String>)>>,
}

/// `status` may go on with lines of headers.
pub fn reply(status: &str, body: &str) -> String {
    format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}", body.len())
}

impl Server {
    pub fn always(status: &str, body: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let whole = reply(status, body);
        let server = Self { url, shared: Arc::new(Mutex::new((Box::new(move |_| whole.clone()), Vec::new()))) };
        let shared = Arc::clone(&server.shared);
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let request = summary(&stream);
                let mut shared = shared.lock().unwrap();
                let answer = shared.0(&request);
                shared.1.push(request);
                drop(shared);
                // The client hangs up on a reply that is too large.
                stream.write_all(answer.as_bytes()).ok();
            }
        });
        server
    }

    pub fn answer(&self, answer: impl Fn(&str) -> String + Send + 'static) {
        self.shared.lock().unwrap().0 = Box::new(answer);
    }

    /// Each as method and target, then the authorization and the body where there are any.
    pub fn requests(&self) -> Vec<String> {
        self.shared.lock().unwrap().1.clone()
    }
}

fn summary(stream: &TcpStream) -> String {
    let mut reader = BufReader::new(stream);
    let head: Vec<_> = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let header = |name: &str| head.iter().find_map(|line| line.strip_prefix(name));
    let mut body = String::new();
    reader.take(header("content-length: ").map_or(0, |length| length.parse().unwrap())).read_to_string(&mut body).ok();
    let target = head.first().map(|line| line.trim_end_matches(" HTTP/1.1"));
    let parts = [target, header("authorization: "), Some(body.as_str()).filter(|body| !body.is_empty())];
    parts.into_iter().flatten().collect::<Vec<_>>().join(" | ")
}
