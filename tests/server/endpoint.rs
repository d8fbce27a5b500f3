//! The protocol without a server, a socket or an async runtime.

use futures::StreamExt;
use futures::channel::mpsc::{UnboundedSender, unbounded};
use futures::stream::{self, BoxStream};
use rilldb::{Database, Endpoint, Options, Value, block_on, json};

pub struct Client {
    requests: UnboundedSender<String>,
    pub session: BoxStream<'static, String>,
}

impl Client {
    pub fn of(endpoint: &Endpoint) -> Self {
        let (requests, received) = unbounded();
        Self { requests, session: endpoint.session(received).boxed() }
    }

    pub fn next(&mut self) -> Value {
        serde_json::from_str(&block_on(self.session.next()).unwrap()).unwrap()
    }

    pub fn ask(&mut self, request: Value) -> Value {
        self.requests.unbounded_send(request.to_string()).unwrap();
        self.next()
    }
}

fn subscribe(reference: usize) -> Value {
    json!({"ref": reference, "op": "subscribe", "collection": "items"})
}

fn insert(id: usize) -> Value {
    json!({"ref": "write", "op": "insert", "collection": "items", "body": {"id": id}})
}

#[test]
fn a_session_follows_the_database_and_brings_its_own_write_with_the_answer() {
    let db = Database::memory();
    let mut client = Client::of(&Endpoint::new(db.clone()));
    assert_eq!(client.ask(subscribe(1))["diffs"], json!([{"op": "reset", "rows": []}]));

    block_on(db.collection("items").insert(json!({"_id": 1}))).unwrap();
    assert_eq!(client.next()["diffs"][0]["row"], json!({"_id": 1}));

    let write = json!({"ref": 2, "op": "remove", "collection": "items", "id": 1, "sync": true});
    let answer = client.ask(write);
    assert_eq!(answer["result"], json!({"_id": 1}));
    assert_eq!(answer["frames"][0]["diffs"][0]["op"], "remove");
}

#[test]
fn the_status_is_followed_without_a_runtime() {
    let db = Database::memory();
    let mut client = Client::of(&Endpoint::new(db.clone()));
    assert_eq!(client.ask(json!({"ref": 1, "op": "status"}))["collections"], json!([]));
    block_on(db.collection("items").insert(json!({}))).unwrap();
    assert_eq!(client.next()["collections"], json!(["items"]));
}

#[test]
fn a_session_ends_after_answering_all_that_was_sent_in_order() {
    let db = Database::memory();
    let requests = (0..50).map(|id| insert(id).to_string()).chain(["{".to_owned()]);
    let session = Endpoint::new(db.clone()).session(stream::iter(requests));
    let texts: Vec<String> = block_on(session.collect());
    let answers: Vec<Value> = texts.iter().map(|text| text.parse().unwrap()).collect();
    assert_eq!(answers.len(), 51);
    for (id, answer) in answers[..50].iter().enumerate() {
        assert_eq!(answer["result"]["id"], id);
    }
    assert_eq!(answers[50]["error"]["kind"], "bad_request");
}

#[test]
fn a_read_only_endpoint_reads_and_changes_nothing() {
    let db = Database::memory();
    let mut client = Client::of(&Endpoint::read_only(db.clone()));
    assert_eq!(client.ask(subscribe(1))["diffs"][0]["op"], "reset");
    let remove = json!({"ref": 2, "op": "remove", "collection": "items", "filter": {}});
    for write in [insert(1), remove, json!({"ref": 2, "op": "save"})] {
        assert_eq!(client.ask(write)["error"]["kind"], "read_only");
    }
    assert!(db.collections().unwrap().is_empty());
}

#[test]
fn a_write_sent_again_in_another_session_runs_once() {
    let db = Database::memory();
    let endpoint = Endpoint::new(db.clone());
    let writer = Client::of(&endpoint).ask(json!({"ref": 1, "op": "writer"}))["result"].take();
    let mut write = insert(1);
    write["once"] = json!({"writer": writer, "number": 1});

    let answer = Client::of(&endpoint).ask(write.clone());
    assert_eq!(Client::of(&endpoint.clone()).ask(write.clone()), answer);
    let stranger = Client::of(&Endpoint::new(db.clone())).ask(write);
    assert_eq!(stranger["error"]["kind"], "outcome_unknown");
    assert_eq!(db.collection("items").find(json!({})).count().unwrap(), 1);
}

#[test]
fn dropping_a_session_ends_its_subscriptions_and_lets_go_of_its_requests() {
    let endpoint = Endpoint::new(Database::memory());
    // Together these are more than an endpoint allows at once.
    for _ in 0..41 {
        let mut client = Client::of(&endpoint);
        for reference in 0..250 {
            assert_eq!(client.ask(subscribe(reference))["diffs"][0]["op"], "reset");
        }
        drop(client.session);
        assert!(client.requests.is_closed());
    }
}

#[test]
fn a_copy_of_a_row_goes_by_the_id_field_of_its_collection() {
    let rows = json!([{"_id": 2, "id": 1}, {"_id": 1, "id": 2}]);
    let db = block_on(Options::new().id_field("id").defaults(json!({"items": rows})).memory());
    let mut client = Client::of(&Endpoint::new(db.unwrap()));
    let remove = |row: Value| json!({"ref": 1, "op": "remove", "collection": "items", "row": row});

    let refusal = client.ask(remove(json!({"_id": 2})));
    assert_eq!(refusal["error"]["message"], "the row has no `id`, which holds the ids of `items`");
    let mut both = remove(rows[0].clone());
    both["filter"] = json!({});
    assert_eq!(client.ask(both)["error"]["kind"], "bad_request");
    assert_eq!(client.ask(remove(rows[0].clone()))["result"], rows[0]);
}
