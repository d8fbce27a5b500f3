//! The hot paths one by one, for seeing what a change does to them.

use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};
use rilldb::{Collection, Cursor, Document, Group, Model, Options, Value, block_on, json};

const DOCS: u64 = 20_000;

fn scattered(n: u64) -> u64 {
    n.wrapping_mul(2_654_435_761) % 1_000_000_007
}

fn ticket(n: u64) -> Value {
    json!({"_id": n, "status": n % 4, "score": scattered(n), "title": format!("Ticket {n}"), "meta": {"votes": n % 100}})
}

fn tickets(options: Options) -> Collection {
    let tickets = block_on(options.auto_index(false).memory()).unwrap().collection("tickets");
    block_on(tickets.insert_many((0..DOCS).map(ticket))).unwrap();
    tickets
}

fn reads(criterion: &mut Criterion) {
    let (tickets, text, mut n) = (tickets(Options::new()), format!("{:#}", ticket(1)), 0);
    block_on(tickets.create_index("score")).unwrap();
    criterion.bench_function("parse a document", |bencher| {
        bencher.iter(|| text.parse::<Document>().unwrap())
    });
    criterion.bench_function("find by index", |bencher| {
        bencher.iter(|| {
            n += 1;
            tickets.find(rilldb::field("score").eq(scattered(n % DOCS))).first().unwrap().unwrap()
        });
    });
    let scan = tickets.find(json!({"status": {"$gte": 2}, "meta.votes": 7}));
    criterion.bench_function("scan", |bencher| bencher.iter(|| scan.count().unwrap()));
    let top = tickets.find(json!({})).sort("-score").limit(20);
    criterion.bench_function("subscribe", |bencher| {
        bencher.iter(|| top.live().unwrap().try_recv().unwrap())
    });
}

fn writes(criterion: &mut Criterion) {
    type Query = fn(Cursor) -> Cursor;
    let elsewhere = Options::new().model("other", Model::new().timestamps("created", "updated"));
    let cases: [(&str, Options, Option<Query>); 5] = [
        ("update", Options::new(), None),
        ("update, with a model on another collection", elsewhere, None),
        ("update under a window", Options::new(), Some(|all| all.sort("-score").limit(50))),
        ("update under a whole sorted list", Options::new(), Some(|all| all.sort("-score"))),
        (
            "update under groups",
            Options::new(),
            Some(|all| all.group(Group::by("status").sum("sum", "score"))),
        ),
    ];
    for (name, options, query) in cases {
        let (tickets, mut n) = (tickets(options), DOCS);
        let mut live = query
            .map(|query| query(tickets.find(json!({}))).debounce(Duration::ZERO).live().unwrap());
        criterion.bench_function(name, |bencher| {
            bencher.iter(|| {
                n += 1;
                block_on(tickets.update_one(
                    rilldb::Id::from(n % DOCS),
                    json!({"$set": {"score": scattered(n)}}),
                ))
                .unwrap();
                live.as_mut().and_then(rilldb::Live::try_recv)
            });
        });
    }
}

criterion_group!(hot_paths, reads, writes);
criterion_main!(hot_paths);
