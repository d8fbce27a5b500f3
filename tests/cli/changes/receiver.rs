//! A service on loopback that is posted to.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex};

use rilldb::Value;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

#[derive(Clone, Debug)]
pub struct Request {
    pub line: String,
    pub headers: BTreeMap<String, String>,
    pub body: String,
}

impl Request {
    pub fn event(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

/// Gives the status and any headers for the request of this number, or nothing to leave it unanswered.
type Answer = Box<dyn FnMut(usize) -> Option<&'static str> + Send>;

struct Log {
    requests: Vec<Request>,
    answer: Answer,
}

pub struct Service {
    pub address: SocketAddr,
    log: Arc<Mutex<Log>>,
}

impl Service {
    pub fn http(answer: impl FnMut(usize) -> Option<&'static str> + Send + 'static) -> Self {
        Self::start(Box::new(answer), None)
    }

    #[allow(deprecated, reason = "ring is what the command is built with")]
    pub fn https() -> Self {
        let certificate =
            CertificateDer::from(&include_bytes!("../../fixtures/tls/loopback.der")[..]);
        let key =
            PrivatePkcs8KeyDer::from(&include_bytes!("../../fixtures/tls/loopback-key.der")[..]);
        let config =
            ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let config = config.with_single_cert(vec![certificate], key.into()).unwrap();
        Self::start(Box::new(|_| Some("200 OK")), Some(config.into()))
    }

    fn start(answer: Answer, tls: Option<Arc<ServerConfig>>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let log = Arc::new(Mutex::new(Log { requests: Vec::new(), answer }));
        let service = Self { address: listener.local_addr().unwrap(), log: Arc::clone(&log) };
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (log, tls) = (Arc::clone(&log), tls.clone());
                std::thread::spawn(move || match tls {
                    Some(tls) => {
                        serve(StreamOwned::new(ServerConnection::new(tls).unwrap(), stream), &log)
                    }
                    None => serve(stream, &log),
                });
            }
        });
        service
    }

    pub fn requests(&self) -> Vec<Request> {
        self.log.lock().unwrap().requests.clone()
    }
}

/// Until the connection ends.
fn serve(stream: impl Read + Write, log: &Mutex<Log>) -> Option<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let mut lines = stream.by_ref().lines().map_while(Result::ok);
        let line = lines.next()?;
        let header =
            |line: String| line.split_once(": ").map(|(k, v)| (k.to_lowercase(), v.to_owned()));
        let headers: BTreeMap<_, _> = lines.map_while(header).collect();
        let mut body = vec![0; headers.get("content-length")?.parse().ok()?];
        stream.read_exact(&mut body).ok()?;

        let mut log = log.lock().unwrap();
        let count = log.requests.len();
        log.requests.push(Request { line, headers, body: String::from_utf8(body).unwrap() });
        if let Some(head) = (log.answer)(count) {
            let response = format!("HTTP/1.1 {head}\r\ncontent-length: 0\r\n\r\n");
            stream.get_mut().write_all(response.as_bytes()).ok()?;
        }
    }
}
