//! Collections large enough for every level of the tables, and for a scan on two threads.

use rilldb::{Collection, Database, Filter, Value, json};

use super::{ok, rows, values, watch};

fn filled(db: &Database, count: usize) -> (Collection, Vec<Value>) {
    let kinds = [json!(1), json!(2.5), json!("ab"), json!("abc"), json!([1, "ab"]), Value::Null];
    let doc = |n: usize| match n % 7 {
        6 => json!({"_id": n, "rank": n * 7919 % count}),
        kind => {
            json!({"_id": n, "rank": n * 7919 % count, "v": kinds[kind], "in": {"v": kinds[n % 5], "odd": n % 2 == 1}})
        }
    };
    let (docs, model) = (db.collection("docs"), (0..count).map(doc).collect::<Vec<_>>());
    ok(docs.insert_many(&model));
    (docs, model)
}

#[test]
fn a_scan_of_mixed_values_finds_what_testing_each_document_does() {
    let (docs, _) = filled(&ok(rilldb::Options::new().auto_index(false).memory()), 35_000);
    ok(docs.remove_many(json!({"rank": {"$lt": 1000}})));
    let all = docs.find(json!({})).all().unwrap();
    for filter in [
        json!({"v": 1}),
        json!({"v": "ab"}),
        json!({"v": {"$gt": 1}, "in.v": "abc"}),
        json!({"in.v": {"$lte": 2.5}, "v": null}),
        json!({"v": {"$gt": "ab"}}),
        json!({"v": {"$in": [1, "abc"]}, "in.v": {"$nin": ["ab", 2.5]}}),
        json!({"$or": [{"v": {"$regex": "BC", "$options": "i"}}, {"in.v": {"$ne": 1}, "v": 1}]}),
        json!({"in.odd": {"$ne": true}, "v": 1}),
    ] {
        let (cursor, filter) = (docs.find(&filter), Filter::from(&filter));
        let wanted: Vec<_> =
            all.iter().filter(|doc| filter.matches(doc).unwrap()).cloned().collect();
        assert!(wanted.len() > 500);
        assert_eq!(cursor.count().unwrap(), wanted.len());
        assert!(cursor.all().unwrap() == wanted);
        assert_eq!(cursor.limit(70).all().unwrap(), wanted[..70]);
    }
}

#[test]
fn transactions_all_over_a_large_collection_keep_its_index_and_cursors_right() {
    let (db, mut rng) = (Database::memory(), fastrand::Rng::with_seed(6));
    let (docs, mut model) = filled(&db, 9000);
    ok(docs.create_index("rank"));
    let sorted = docs.find(json!({})).sort("rank");
    let mut lives = [sorted.clone(), sorted.clone().skip(4000).limit(200)].map(watch);
    for step in 9000..9400 {
        let gone = model.remove(rng.usize(..model.len()));
        let (at, new) = (rng.usize(..model.len()), json!({"_id": step, "rank": rng.u32(..9000)}));
        model[at]["rank"] = rng.u32(..9000).into();
        ok(db.transaction(|tx| {
            let docs = tx.collection("docs");
            docs.remove_one(json!({"_id": gone["_id"]}))?;
            docs.save(&model[at])?;
            docs.insert(&new)
        }));
        model.push(new);
        lives.iter_mut().for_each(|live| drop(live.try_recv()));
    }
    assert!(rows(&docs.find(json!({}))) == json!(model));
    model.sort_by_key(|doc| doc["rank"].as_u64());
    assert!(rows(&sorted) == json!(model) && values(lives[0].rows()) == model);
    assert_eq!(values(lives[1].rows()), model[4000..4200]);
}
