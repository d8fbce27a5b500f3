//! Just enough of a client, which sends exactly what it is told. The benchmark uses it too.

use std::net::SocketAddr;

use futures::{SinkExt, StreamExt};
use rilldb::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{WebSocketStream, client_async_with_config};

pub type Headers<'h> = &'h [(&'static str, &'h str)];

pub struct Http {
    pub stream: BufReader<TcpStream>,
    address: SocketAddr,
    unread: Vec<u8>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: String,
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(key, _)| key == name).map(|(_, value)| &**value)
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}

async fn connect(address: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(address).await.unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

impl Http {
    pub async fn connect(address: SocketAddr) -> Self {
        Self { stream: BufReader::new(connect(address).await), address, unread: Vec::new() }
    }

    /// `line` is a method and a path.
    pub async fn send(&mut self, line: &str, headers: Headers<'_>, body: &str) {
        let has = |name| headers.iter().any(|(key, _)| *key == name);
        let mut text = format!("{line} HTTP/1.1\r\n");
        if !has("host") {
            text += &format!("host: {}\r\n", self.address);
        }
        if !has("content-length") && !has("transfer-encoding") {
            text += &format!("content-length: {}\r\n", body.len());
        }
        text.extend(headers.iter().map(|(key, value)| format!("{key}: {value}\r\n")));
        self.stream.write_all(format!("{text}\r\n{body}").as_bytes()).await.unwrap();
    }

    async fn line(&mut self) -> String {
        let mut line = String::new();
        self.stream.read_line(&mut line).await.unwrap();
        line.trim_end().to_owned()
    }

    async fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.stream.read_exact(&mut bytes).await.unwrap();
        bytes
    }

    async fn chunk(&mut self) -> Option<Vec<u8>> {
        let size = usize::from_str_radix(&self.line().await, 16).ok()?;
        let chunk = self.bytes(size).await;
        self.line().await;
        (size > 0).then_some(chunk)
    }

    pub async fn head(&mut self) -> Reply {
        let status = self.line().await.split(' ').nth(1).expect("a response").parse().unwrap();
        let mut headers = Vec::new();
        while let Some((key, value)) = self.line().await.split_once(": ") {
            headers.push((key.to_owned(), value.to_owned()));
        }
        Reply { status, headers, body: String::new() }
    }

    pub async fn request(&mut self, line: &str, headers: Headers<'_>, body: &str) -> Reply {
        self.send(line, headers, body).await;
        let (head, mut body) = (self.head().await, Vec::new());
        if head.header("transfer-encoding").is_some() {
            while let Some(chunk) = self.chunk().await {
                body.extend(chunk);
            }
        } else if let Some(length) = head.header("content-length") {
            body = self.bytes(length.parse().unwrap()).await;
        }
        Reply { body: String::from_utf8(body).unwrap(), ..head }
    }

    /// Asks for a live query, and gives the status.
    pub async fn listen(&mut self, path: &str) -> u16 {
        self.send(&format!("GET {path}"), &[("accept", "text/event-stream")], "").await;
        self.head().await.status
    }

    /// The next event's data; `None` at the end of the stream.
    pub async fn event(&mut self) -> Option<Value> {
        Some(serde_json::from_str(&self.event_text().await?).unwrap())
    }

    pub async fn event_text(&mut self) -> Option<String> {
        self.frame().await?.lines().find_map(|line| line.strip_prefix("data: ")).map(str::to_owned)
    }

    /// All lines of the next event that has data.
    pub async fn frame(&mut self) -> Option<String> {
        loop {
            let Some(end) = memchr::memmem::find(&self.unread, b"\n\n") else {
                let chunk = self.chunk().await?;
                self.unread.extend(chunk);
                continue;
            };
            let event = String::from_utf8(self.unread.drain(..end + 2).collect()).unwrap();
            if event.lines().any(|line| line.starts_with("data: ")) {
                return Some(event);
            }
        }
    }
}

pub struct Socket(pub WebSocketStream<TcpStream>);

impl Socket {
    /// The error is the status of a refusal.
    pub async fn connect(
        address: SocketAddr,
        path: &str,
        headers: Headers<'_>,
    ) -> Result<Self, u16> {
        let mut request = format!("ws://{address}{path}").into_client_request().unwrap();
        for (key, value) in headers {
            request.headers_mut().insert(*key, value.parse().unwrap());
        }
        let config = WebSocketConfig::default().read_buffer_size(4096);
        match client_async_with_config(request, connect(address).await, Some(config)).await {
            Ok((stream, _)) => Ok(Self(stream)),
            Err(Error::Http(response)) => Err(response.status().as_u16()),
            Err(error) => panic!("{error}"),
        }
    }

    pub async fn send(&mut self, message: impl ToString) {
        self.0.send(Message::text(message.to_string())).await.unwrap();
    }

    /// `None` once the socket is closed.
    pub async fn next(&mut self) -> Option<Value> {
        Some(serde_json::from_str(&self.next_text().await?).unwrap())
    }

    pub async fn next_text(&mut self) -> Option<String> {
        loop {
            if let Message::Text(text) = self.0.next().await?.ok()? {
                return Some(text.to_string());
            }
        }
    }

    pub async fn ask(&mut self, message: impl ToString) -> Value {
        self.send(message).await;
        self.next().await.expect("an answer")
    }
}

pub fn apply(rows: &mut Vec<Value>, frame: &Value) {
    for diff in frame["diffs"].as_array().unwrap_or_else(|| panic!("no frame: {frame}")) {
        let at = |key: &str| diff[key].as_u64().unwrap() as usize;
        match diff["op"].as_str().unwrap() {
            "reset" => rows.clone_from(diff["rows"].as_array().unwrap()),
            "insert" => rows.insert(at("index"), diff["row"].clone()),
            "update" => rows[at("index")] = diff["row"].clone(),
            "remove" => assert_eq!(rows.remove(at("index")), diff["row"]),
            "move" => {
                let row = rows.remove(at("from"));
                rows.insert(at("to"), row);
            }
            op => panic!("unknown op {op}"),
        }
    }
}

/// A path with its query string.
pub fn url(path: &str, params: &[(&str, &str)]) -> String {
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(params).finish();
    format!("{path}?{query}")
}
