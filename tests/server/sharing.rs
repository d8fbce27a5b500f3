//! Clients that follow the same query share a cursor, and none can tell.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::{FutureExt, StreamExt};
use rilldb::{Database, Endpoint, Server, Value, block_on, json};

use crate::client::apply;
use crate::endpoint::Client;
use crate::support::serve;

fn subscribe(limit: usize, debounce: u64) -> Value {
    let query = json!({"sort": "n,id", "limit": limit, "debounce": debounce});
    json!({"ref": 1, "op": "subscribe", "collection": "items", "query": query})
}

fn with_items(count: u64) -> Database {
    let db = Database::memory();
    block_on(db.collection("items").insert_many((0..count).map(|id| json!({"id": id, "n": id}))))
        .unwrap();
    db
}

fn set(db: &Database, id: u64, n: u64) {
    let items = db.collection("items");
    block_on(items.update_one(json!({"id": id}), json!({"$set": {"n": n}}))).unwrap();
}

fn first_rows(items: &BTreeMap<u64, u64>, limit: usize) -> Vec<Value> {
    let mut order: Vec<_> = items.iter().map(|(id, n)| (n, id)).collect();
    order.sort();
    order.into_iter().take(limit).map(|(n, id)| json!({"id": id, "n": n})).collect()
}

struct Follower {
    client: Client,
    rows: Vec<Value>,
    seq: u64,
}

impl Follower {
    fn start(endpoint: &Endpoint, request: Value) -> Self {
        let mut follower = Self { client: Client::of(endpoint), rows: Vec::new(), seq: 0 };
        let first = follower.client.ask(request);
        follower.take(&first);
        follower
    }

    fn take(&mut self, frame: &Value) {
        apply(&mut self.rows, frame);
        let seq = frame["seq"].as_u64().unwrap();
        assert!(seq >= self.seq, "{frame} came after commit {}", self.seq);
        self.seq = seq;
    }

    fn take_next(&mut self) -> Value {
        let frame = self.client.next();
        self.take(&frame);
        frame
    }

    fn take_if_ready(&mut self) -> bool {
        let Some(text) = self.client.session.next().now_or_never() else { return false };
        self.take(&serde_json::from_str(&text.unwrap()).unwrap());
        true
    }

    /// Sets `n`, and takes the frames that come with the answer.
    fn write(&mut self, id: u64, n: u64) {
        let mut message = self.client.ask(json!({
            "ref": 2, "op": "update", "collection": "items", "id": id, "body": {"n": n}, "sync": true,
        }));
        while message["ref"] == 1 {
            self.take(&message);
            message = self.client.next();
        }
        for frame in message["frames"].as_array().unwrap_or_else(|| panic!("{message}")) {
            self.take(frame);
        }
    }
}

#[test]
fn every_frame_is_right_however_clients_join_stall_write_and_leave() {
    // The last is large enough to be refilled off the caller's thread.
    for (seed, count, limit, steps) in [(1, 12, 5, 400), (2, 90, 80, 400), (3, 2100, 2050, 60)] {
        let mut random = fastrand::Rng::with_seed(seed);
        let db = with_items(count);
        let endpoint = Endpoint::new(db.clone());
        let mut items: BTreeMap<_, _> = (0..count).map(|id| (id, id)).collect();
        let start = || Follower::start(&endpoint, subscribe(limit, 0));
        let mut followers = vec![start(), start(), start(), start()];
        let mut results = BTreeMap::from([(followers[0].seq, first_rows(&items, limit))]);
        for _ in 0..steps {
            let follower = &mut followers[random.usize(..4).min(random.usize(..4))];
            let (id, n) = (random.u64(..count), random.u64(..count));
            let action = random.u8(..10);
            if action < 5 && items.insert(id, n) != Some(n) {
                if action == 0 {
                    follower.write(id, n)
                } else {
                    set(&db, id, n)
                }
                let seq = results.last_key_value().unwrap().0 + 1;
                results.insert(seq, first_rows(&items, limit));
                assert!(
                    action > 0 || follower.rows == results[&seq],
                    "a write shows in its answer"
                );
            } else if action == 5 {
                *follower = start();
                assert_eq!(follower.rows, first_rows(&items, limit));
            } else {
                follower.take_if_ready();
            }
            assert_eq!(follower.rows, results[&follower.seq], "seed {seed}");
        }
        for follower in &mut followers {
            while follower.rows != first_rows(&items, limit) {
                follower.take_next();
                assert_eq!(follower.rows, results[&follower.seq], "seed {seed}");
            }
        }
    }
}

#[test]
fn a_client_that_stalls_beside_a_quick_one_gets_the_net_change_and_then_the_end() {
    let db = with_items(5);
    let endpoint = Endpoint::new(db.clone());
    let mut quick = Follower::start(&endpoint, subscribe(5, 0));
    let mut stalled = Follower::start(&endpoint, subscribe(5, 0));
    for n in 100..200 {
        set(&db, 4, n);
        quick.take_next();
    }
    block_on(db.close()).unwrap();
    assert_eq!(quick.client.next()["error"]["kind"], "closed");

    let update = |n| json!([{"op": "update", "index": 4, "row": {"id": 4, "n": n}}]);
    assert_eq!(stalled.take_next()["diffs"], update(100));
    assert_eq!(stalled.take_next()["diffs"], update(199));
    assert_eq!(stalled.seq, quick.seq);
    assert_eq!(stalled.client.next()["error"]["kind"], "closed");
}

#[test]
fn another_clients_arrival_or_write_does_not_cut_a_debounce_short() {
    let db = with_items(5);
    let endpoint = Endpoint::new(db.clone());
    let mut patient = Follower::start(&endpoint, subscribe(5, 60_000));
    set(&db, 4, 10);
    patient.take_next();

    set(&db, 4, 11);
    let mut newcomer = Follower::start(&endpoint, subscribe(5, 60_000));
    assert_eq!(newcomer.rows[4]["n"], 11);
    newcomer.write(4, 12);
    assert_eq!(newcomer.rows[4]["n"], 12);
    assert!(!patient.take_if_ready());

    patient.write(4, 13);
    assert_eq!(patient.rows[4]["n"], 13);
}

#[tokio::test]
async fn a_socket_that_falls_behind_is_sent_the_present_and_not_a_backlog() {
    let db = with_items(5);
    let server = serve(Server::new(db.clone())).await;
    let (mut quick, mut slow) = (server.socket().await, server.socket().await);
    quick.ask(subscribe(5, 0)).await;
    slow.ask(subscribe(5, 0)).await;
    for n in 100..200 {
        set(&db, 4, n);
        quick.next().await;
        slow.next().await;
    }
    for n in 200..400 {
        set(&db, 4, n);
        quick.next().await;
        if n == 220 {
            // How long the client is away, not a wait for anything.
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
    }
    let mut frames = 1;
    while slow.next().await.unwrap()["diffs"][0]["row"]["n"] != 399 {
        frames += 1;
    }
    assert!(frames < 30, "{frames} frames");
}
