//! A web service that answers as the test says, and notes what it was asked.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, Weak};

type Requests = Mutex<Vec<String>>;

pub struct Server {
    /// Such as `http://127.0.0.1:40123`.
    pub url: String,
    requests: Arc<Requests>,
}

impl Server {
    /// `answer` takes a request's line and headers, and gives the status and the body.
    pub fn start(answer: impl Fn(&str) -> (u16, String) + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { url: format!("http://{}", listener.local_addr().unwrap()), requests: Arc::default() };
        let requests = Arc::downgrade(&server.requests);
        std::thread::spawn(move || {
            listener.incoming().flatten().try_for_each(|stream| serve(&stream, &requests, &answer))
        });
        server
    }

    /// The requests so far that hold `text`.
    pub fn requests(&self, text: &str) -> Vec<String> {
        self.requests.lock().unwrap().iter().filter(|request| request.contains(text)).cloned().collect()
    }
}

/// None once the server has been dropped.
fn serve(mut stream: &TcpStream, requests: &Weak<Requests>, answer: impl Fn(&str) -> (u16, String)) -> Option<()> {
    let head = BufReader::new(stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let request = head.collect::<Vec<_>>().join("\n");
    requests.upgrade()?.lock().unwrap().push(request.clone());
    let (status, body) = answer(&request);
    let reply = format!("HTTP/1.1 {status} X\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}", body.len());
    stream.write_all(reply.as_bytes()).ok();
    // Closing with a request's body unread would reset the connection.
    stream.shutdown(std::net::Shutdown::Write).ok();
    std::io::copy(&mut stream, &mut std::io::sink()).ok();
    Some(())
}
