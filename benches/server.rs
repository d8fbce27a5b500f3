//! Load on the server: many subscribers, steady writes. `docs/performance.md` has the method.
//!
//! `cargo bench --bench server -- [--subscribers N] [--rate N] [--seconds N] [--rooms N] [--sse]`

#[expect(dead_code, reason = "the tests use the rest")]
#[path = "../tests/server/client.rs"]
mod client;

use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::process::{Command, ExitCode, Stdio};
use std::time::Duration;

use client::{Http, Socket, apply, url};
use rilldb::{Database, Server, Value, json};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};

const DOCUMENTS: usize = 10_000;
const WINDOW: usize = 20;
const WRITERS: usize = 16;

#[derive(Clone, Copy)]
struct Load {
    subscribers: usize,
    rate: usize,
    seconds: usize,
    rooms: usize,
    sse: bool,
}

impl Load {
    fn from(args: &[String]) -> Self {
        let number = |flag: &str, default| match args.iter().position(|arg| arg == flag) {
            Some(at) => args
                .get(at + 1)
                .and_then(|text| text.parse().ok())
                .filter(|number| *number > 0)
                .unwrap_or_else(|| panic!("{flag} takes a number above 0")),
            None => default,
        };
        Self {
            subscribers: number("--subscribers", 1000),
            rate: number("--rate", 1000),
            seconds: number("--seconds", 30),
            rooms: number("--rooms", 100).min(DOCUMENTS),
            sse: args.iter().any(|arg| arg == "--sse"),
        }
    }

    fn path(room: usize) -> String {
        let (filter, limit) = (json!({"room": room}).to_string(), WINDOW.to_string());
        url("/api/messages", &[("filter", &filter), ("sort", "-due"), ("limit", &limit)])
    }
}

/// The child process. It serves until its stdin closes.
async fn serve(file: &str) {
    let db = Database::open(file).await.unwrap();
    let server = Server::new(db.clone()).bind(([127, 0, 0, 1], 0).into()).await.unwrap();
    println!("{}", server.address());
    let parent = tokio::task::spawn_blocking(|| std::io::stdin().read(&mut [0]));
    server.run(async { drop(parent.await) }).await;
    db.close().await.unwrap();
}

/// In microseconds.
struct Delivery {
    due: u64,
    delay: u64,
}

/// The delay in milliseconds that this share of the deliveries did not exceed.
fn percentile(deliveries: &mut [Delivery], share: f64) -> f64 {
    let rank = ((deliveries.len() - 1) as f64 * share) as usize;
    let (_, delivery, _) = deliveries.select_nth_unstable_by_key(rank, |delivery| delivery.delay);
    delivery.delay as f64 / 1000.0
}

enum Subscriber {
    Events(Http),
    Socket(Box<Socket>),
}

impl Subscriber {
    async fn start(address: SocketAddr, room: usize, sse: bool) -> Self {
        if sse {
            let mut http = Http::connect(address).await;
            assert_eq!(http.listen(&Load::path(room)).await, 200);
            return Self::Events(http);
        }
        let mut socket = Socket::connect(address, "/ws", &[]).await.unwrap();
        let query = json!({"filter": {"room": room}, "sort": "-due", "limit": WINDOW});
        socket
            .send(json!({"ref": 1, "op": "subscribe", "collection": "messages", "query": query}))
            .await;
        Self::Socket(Box::new(socket))
    }

    async fn frame(&mut self) -> Value {
        let frame = match self {
            Self::Events(http) => http.event().await,
            Self::Socket(socket) => socket.next().await,
        };
        frame.expect("the server dropped a subscriber")
    }

    /// Follows the room to its last write. Gives the rows, and each write that it was shown.
    async fn follow(
        mut self,
        mut rows: Vec<Value>,
        start: watch::Receiver<Instant>,
    ) -> (Vec<Value>, Vec<Delivery>) {
        let mut deliveries = Vec::new();
        while rows[0]["last"] != true {
            let frame = self.frame().await;
            let now = start.borrow().elapsed().as_micros() as u64;
            let diffs = frame["diffs"].as_array().into_iter().flatten();
            let written =
                diffs.filter(|diff| diff["op"] != "remove" && diff["row"]["last"] != true);
            let dues = written.filter_map(|diff| diff["row"]["due"].as_u64());
            deliveries.extend(dues.map(|due| Delivery { due, delay: now.saturating_sub(due) }));
            apply(&mut rows, &frame);
        }
        (rows, deliveries)
    }
}

/// Each write carries the time at which it was due, not sent, so a slow server cannot hide delay
/// by slowing the writers.
async fn write(address: SocketAddr, load: Load, first: usize, start: Instant) {
    let mut http = Http::connect(address).await;
    for number in (first..load.rate * load.seconds).step_by(WRITERS) {
        let due = number as u64 * 1_000_000 / load.rate as u64;
        sleep_until(start + Duration::from_micros(due)).await;
        let line = format!("PATCH /api/messages/{}", number % DOCUMENTS);
        assert_eq!(http.request(&line, &[], &json!({"due": due}).to_string()).await.status, 200);
    }
}

/// Resident megabytes, where `/proc` tells.
fn memory(process: u32) -> String {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
    let kilobytes = line.and_then(|line| line.split_whitespace().next()?.parse::<f64>().ok());
    kilobytes.map_or("?".into(), |kilobytes| format!("{:.1}", kilobytes / 1024.0))
}

/// Gives whether every subscriber ended with the right rows.
async fn measure(address: SocketAddr, process: u32, load: Load) -> bool {
    let (clock, mut subscribers) = (watch::Sender::new(Instant::now()), Vec::new());
    let idle = memory(process);
    for number in 0..load.subscribers {
        let (mut subscriber, mut rows) =
            (Subscriber::start(address, number % load.rooms, load.sse).await, Vec::new());
        apply(&mut rows, &subscriber.frame().await);
        subscribers.push(tokio::spawn(subscriber.follow(rows, clock.subscribe())));
    }

    let start = Instant::now() + Duration::from_millis(100);
    clock.send_replace(start);
    let writers: Vec<_> =
        (0..WRITERS).map(|first| tokio::spawn(write(address, load, first, start))).collect();
    let mut memories = Vec::new();
    for sixth in 0..=6 {
        sleep_until(start + Duration::from_secs(load.seconds as u64) * sixth / 6).await;
        memories.push(memory(process));
    }
    for writer in writers {
        writer.await.unwrap();
    }
    let (writes, took) = (load.rate * load.seconds, start.elapsed().as_secs_f64());

    let (mut http, mut expected) = (Http::connect(address).await, Vec::new());
    for room in 0..load.rooms {
        let last = json!({"room": room, "due": u64::MAX, "last": true}).to_string();
        assert_eq!(http.request("POST /api/messages", &[], &last).await.status, 201);
        expected.push(http.request(&format!("GET {}", Load::path(room)), &[], "").await.json());
    }
    let (mut deliveries, mut right) = (Vec::new(), 0);
    for (number, subscriber) in subscribers.into_iter().enumerate() {
        let ended = timeout(Duration::from_secs(60), subscriber).await;
        let (rows, seen) = ended.expect("a subscriber never saw the last write").unwrap();
        right += usize::from(Value::from(rows) == expected[number % load.rooms]);
        deliveries.extend(seen);
    }

    deliveries.sort_unstable_by_key(|delivery| delivery.due);
    let count = deliveries.len();
    let sixths = deliveries.chunks_mut(count.div_ceil(6));
    let course: Vec<_> = sixths.map(|sixth| format!("{:.1}", percentile(sixth, 0.99))).collect();
    let mut at = |share| percentile(&mut deliveries, share);
    let listeners = |room| (load.subscribers + load.rooms - 1 - room) / load.rooms;
    let possible: usize =
        (0..writes).map(|number| listeners(number % DOCUMENTS % load.rooms)).sum();
    let transport = if load.sse { "server-sent events" } else { "WebSocket" };
    println!("subscribers  {} by {transport}, in {} rooms", load.subscribers, load.rooms);
    println!("writes       {writes} at {:.0} a second", writes as f64 / took);
    println!("deliveries   {count} of {possible}; any others left the window within a batch");
    println!(
        "delay, ms    p50 {:.1}, p90 {:.1}, p99 {:.1}, max {:.1}",
        at(0.5),
        at(0.9),
        at(0.99),
        at(1.0)
    );
    println!("p99 in turn  {}", course.join(", "));
    println!("final rows   right for {right} of {}", load.subscribers);
    println!("server, MB   {idle} idle; under load {}", memories.join(", "));
    right == load.subscribers
}

#[tokio::main]
async fn main() -> ExitCode {
    let args: Vec<_> = std::env::args().skip(1).collect();
    if let [flag, file] = &args[..]
        && flag == "--serve"
    {
        serve(file).await;
        return ExitCode::SUCCESS;
    }
    // `cargo test --all-targets` runs this without `--bench`, and then a small load will do.
    let load = match args.iter().any(|arg| arg == "--bench") {
        true => Load::from(&args),
        false => Load { subscribers: 20, rate: 100, seconds: 1, rooms: 5, sse: false },
    };

    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("db.json");
    let message = |id| json!({"id": id, "room": id % load.rooms, "due": -1, "text": format!("Message number {id}")});
    let messages: Value = (0..DOCUMENTS).map(message).collect();
    std::fs::write(&file, format!("{:#}", json!({"messages": messages}))).unwrap();

    let mut command = Command::new(std::env::current_exe().unwrap());
    command.arg("--serve").arg(&file).stdin(Stdio::piped()).stdout(Stdio::piped());
    let (mut server, mut address) = (command.spawn().unwrap(), String::new());
    BufReader::new(server.stdout.as_mut().unwrap()).read_line(&mut address).unwrap();
    let right = measure(address.trim().parse().unwrap(), server.id(), load).await;
    if server.wait().unwrap().success() && right { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
