//! Types into a search box over 100,000 documents of 20 words, here and in SQLite's FTS5.
//!
//! `cargo bench --no-default-features --bench search`, with a `python3` on the path.

use std::alloc::System;
use std::error::Error;
use std::process::Command;
use std::time::Instant;

use fastrand::Rng;
use rilldb::{Collection, Database, Filter, Index, Options, Value, block_on, json};
use serde::Deserialize;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const DOCUMENTS: usize = 100_000;
const VOCABULARY: usize = 50_000;
/// A keystroke's time is the median of this many.
const ROUNDS: usize = 5;
/// About as often as each begins an English word.
const LETTERS: &[u8] = b"sssssppppccccaaattttdddmmmbbrrfffeeehhiiwwlloogunvkjqyz";

/// In milliseconds, with an item for each keystroke.
#[derive(Deserialize)]
struct Fts5 {
    version: String,
    build: f64,
    field: Vec<f64>,
    title: Vec<f64>,
    relevance: Vec<f64>,
    matches: Vec<usize>,
}

struct Language {
    words: Vec<String>,
    random: Rng,
}

impl Language {
    fn new() -> Self {
        let mut random = Rng::with_seed(1);
        let mut word = || -> String {
            (0..random.usize(3..=10))
                .map(|_| LETTERS[random.usize(..LETTERS.len())] as char)
                .collect()
        };
        Self { words: (0..VOCABULARY).map(|_| word()).collect(), random }
    }

    /// By Zipf's law, less the ten commonest words.
    fn text(&mut self, length: usize) -> String {
        let rank = |share: f64| (10.0 * (VOCABULARY as f64 / 10.0).powf(share)) as usize - 10;
        let words: Vec<_> = (0..length).map(|_| &*self.words[rank(self.random.f64())]).collect();
        words.join(" ")
    }

    fn document(&mut self, id: usize) -> Value {
        let score = self.random.u32(..1_000_000);
        json!({"id": id, "title": self.text(4), "body": self.text(16), "score": score})
    }

    /// What the box holds after each key: the commonest letters, common words and a rare one.
    fn keystrokes(&self) -> Vec<String> {
        let word = |rank: usize| &self.words[rank];
        let phrases = ["s p c".into(), format!("{} {}", word(0), word(3)), word(20_000).clone()];
        let typed = phrases.iter().flat_map(|phrase| (1..=phrase.len()).map(|end| &phrase[..end]));
        typed.filter(|text| !text.ends_with(' ')).map(str::to_owned).collect()
    }
}

fn milliseconds<R>(work: impl FnOnce() -> rilldb::Result<R>) -> Outcome<f64> {
    let start = Instant::now();
    work()?;
    Ok(start.elapsed().as_secs_f64() * 1000.0)
}

fn bytes_in_use() -> usize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated - stats.bytes_deallocated
}

fn fts5(docs: &[Value], keystrokes: &[String]) -> Outcome<Fts5> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, docs.iter().map(|doc| format!("{doc}\n")).collect::<String>())?;
    let mut python = Command::new("python3");
    python.args(["-c", include_str!("search.py")]).arg(file.path()).arg(ROUNDS.to_string());
    let output = python.args(keystrokes).output()?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}

/// The time from each key to the live page's next batch.
fn type_in(notes: &Collection, sort: &str, keystrokes: &[String]) -> Outcome<Vec<f64>> {
    let page = |text: &str| notes.find(Filter::search(text)).sort(sort).limit(50);
    let mut live = page("").live()?;
    let mut times = vec![Vec::new(); keystrokes.len()];
    for _ in 0..ROUNDS {
        for (text, times) in keystrokes.iter().zip(&mut times) {
            times.push(milliseconds(|| live.requery(&page(text)).map(|()| live.try_recv()))?);
        }
    }
    Ok(times.into_iter().map(median).collect())
}

fn median(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

fn slowest(times: &[f64]) -> f64 {
    times.iter().copied().fold(0.0, f64::max)
}

fn report(what: &str, ours: &[f64], theirs: &[f64]) {
    let (middle, ours, theirs) = (median(ours.into()), slowest(ours), slowest(theirs));
    println!("{what:42} {middle:8.2} {ours:8.2} {theirs:8.2} {:7.1}", theirs / ours);
}

/// Replaces random documents, in place and in transactions, which copy what they change.
fn time_writes(what: &str, db: &Database, language: &mut Language) -> Outcome {
    let notes = db.collection("notes");
    let (mut plain, mut copying) = (Vec::new(), Vec::new());
    for _ in 0..20_000 {
        let [a, b, c] = [(); 3].map(|()| {
            let id = language.random.usize(..DOCUMENTS);
            language.document(id)
        });
        plain.push(milliseconds(|| block_on(notes.save(&a)))?);
        copying.push(milliseconds(|| {
            block_on(db.transaction(|tx| {
                tx.collection("notes").save(&b)?;
                tx.collection("notes").save(&c)
            }))
        })?);
    }
    for (kind, times) in [("a write", plain), ("a transaction of two", copying)] {
        let mean = times.iter().sum::<f64>() / times.len() as f64 * 1000.0;
        let (longest, middle) = (slowest(&times), median(times) * 1000.0);
        println!(
            "{kind} {what}: median {middle:.1} µs, mean {mean:.1} µs, longest {longest:.1} ms"
        );
    }
    Ok(())
}

fn main() -> Outcome {
    let mut language = Language::new();
    let docs: Vec<_> = (0..DOCUMENTS).map(|id| language.document(id)).collect();
    let keystrokes = language.keystrokes();
    let theirs = fts5(&docs, &keystrokes)?;
    let filled = || -> Outcome<Database> {
        let db = block_on(Options::new().auto_index(false).memory())?;
        block_on(db.collection("notes").insert_many(&docs))?;
        Ok(db)
    };
    let (plain, indexed) = (filled()?, filled()?);
    let (scanned, notes) = (plain.collection("notes"), indexed.collection("notes"));

    let before = bytes_in_use();
    let build = milliseconds(|| block_on(notes.create_index(Index::text("title,body"))))?;
    let megabytes = (bytes_in_use() - before) as f64 / 1e6;
    println!("the index takes {build:.0} ms and {megabytes:.1} MB");
    println!("FTS5's (SQLite {}) takes {:.0} ms", theirs.version, theirs.build);
    for (text, expected) in keystrokes.iter().zip(&theirs.matches) {
        assert_eq!(notes.find(Filter::search(text)).count()?, *expected, "matches of {text:?}");
    }
    println!("`{}` matches {} documents\n", keystrokes[0], theirs.matches[0]);

    println!("{:42}   median  slowest     FTS5   ratio", "ms a keystroke, for a page of 50");
    let typed = |notes, sort| type_in(notes, sort, &keystrokes);
    report("by relevance", &typed(&notes, "-$relevance")?, &theirs.relevance);
    report("by a number", &typed(&notes, "-score")?, &theirs.field);
    report("by the title", &typed(&notes, "title")?, &theirs.title);
    block_on(notes.create_index("score"))?;
    report("by a number that has an index too", &typed(&notes, "-score")?, &theirs.field);
    block_on(notes.drop_index("score"))?;
    report(
        "without a text index, by relevance",
        &typed(&scanned, "-$relevance")?,
        &theirs.relevance,
    );
    report("without a text index, by a number", &typed(&scanned, "-score")?, &theirs.field);

    println!();
    time_writes("without the index", &plain, &mut language)?;
    time_writes("with the index", &indexed, &mut language)?;
    println!();
    report("after those writes, by relevance", &typed(&notes, "-$relevance")?, &theirs.relevance);
    report("after those writes, by a number", &typed(&notes, "-score")?, &theirs.field);
    Ok(())
}
