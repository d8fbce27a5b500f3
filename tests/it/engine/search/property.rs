//! Random searches against a model that knows each text's words because it wrote them.

use std::collections::HashMap;

use fastrand::Rng;
use unicode_normalization::UnicodeNormalization;
use unicode_segmentation::UnicodeSegmentation;

use super::*;
use crate::seeds::seeds;

/// The ways to write a word. The first is its plain form.
const SPACED: &[&[&str]] = &[
    &["print", "Print", "PRINT", "ｐｒｉｎｔ"],
    &["printer", "Print\u{ad}er"],
    &["prince", "Príncé"],
    &["sprint"],
    &["zurich", "Zürich", "ZÜRICH"],
    &["strasse", "Straße", "STRAẞE"],
    &["don't", "Don’t"],
    &["viet", "Việt", "VIỆT"],
    &["lodz", "Łódź"],
    &["izmir", "İzmir", "ızmır"],
    &["final", "ﬁnal"],
    &["3.14", "３.１４"],
    &["314"],
    &["οδοσ", "Οδός", "ΟΔΟΣ"],
    &["елка", "Ёлка"],
    &["հայ", "ՀԱՅ"],
    &["محمد", "مُحَمَّد", "محـمد"],
    &["שלום", "שָׁלוֹם"],
    &["किताब"],
    &["कुत्ता"],
    &["ज\u{93c}मीन", "\u{95b}मीन"],
    &["한국어"],
    &["하늘"],
];
const UNSPACED: &[&[&str]] = &[
    &["東京都"],
    &["京都大学"],
    &["𠮷野家"],
    &["パンとハム", "ﾊﾟﾝとﾊﾑ"],
    &["がっこう"],
    &["ภาษาไทย"],
    &["รู้จัก", "ร\u{e49}\u{e39}จัก"],
    &["ភាសាខ្មែរ"],
];
const BETWEEN: [&str; 7] = [" ", ", ", "-", "\n", "。", " — ", "/"];
const FIELDS: [&str; 4] = ["title", "body", "tags", "by.name"];

#[derive(Clone)]
struct Word {
    plain: String,
    is_unspaced: bool,
}

impl Word {
    /// With one of its spellings.
    fn random(rng: &mut Rng) -> (Self, String) {
        let is_unspaced = rng.u8(..4) == 0;
        let spellings = rng.choice(if is_unspaced { UNSPACED } else { SPACED }).unwrap();
        let word = Self { plain: spellings[0].nfd().collect(), is_unspaced };
        (word, rng.choice(*spellings).unwrap().to_string())
    }

    /// Somebody has typed a part of it.
    fn typed(rng: &mut Rng) -> (Self, String) {
        let (word, spelling) = Self::random(rng);
        if rng.u8(..3) == 0 {
            return (word, spelling);
        }
        let letters: Vec<char> = word.plain.chars().collect();
        let start = if word.is_unspaced { rng.usize(..letters.len()) } else { 0 };
        let part: String = letters[start..rng.usize(start + 1..=letters.len())].iter().collect();
        (Self { plain: part.trim_end_matches(['\'', '.']).to_owned(), ..word }, part.to_uppercase())
    }

    fn is_in(&self, other: &Word) -> bool {
        other.plain.starts_with(&self.plain)
            || self.is_unspaced && other.plain.contains(&self.plain)
    }
}

fn sentence(
    rng: &mut Rng,
    most: usize,
    word: fn(&mut Rng) -> (Word, String),
) -> (Vec<Word>, String) {
    let (mut words, mut text) = (Vec::new(), String::new());
    for _ in 0..rng.usize(..=most) {
        let (word, spelling) = word(rng);
        words.push(word);
        text += &spelling;
        text += rng.choice(BETWEEN).unwrap();
    }
    let text = match rng.u8(..3) {
        0 => text.nfc().collect(),
        1 => text.nfd().collect(),
        _ => text,
    };
    (words, text)
}

/// The words of every string that was written.
#[derive(Default)]
struct Writer(HashMap<String, Vec<Word>>);

impl Writer {
    fn text(&mut self, rng: &mut Rng, most: usize) -> String {
        let (words, mut text) = sentence(rng, most, Word::random);
        if rng.u8(..12) == 0 {
            text += &" ".repeat(1100);
        }
        self.0.insert(text.clone(), words);
        text
    }

    fn document(&mut self, rng: &mut Rng, id: u32) -> Value {
        json!({"_id": id, "n": rng.u8(..40), "title": self.text(rng, 2), "body": self.text(rng, 8),
            "tags": [self.text(rng, 1), 7], "by": [{"name": self.text(rng, 1)}]})
    }

    fn words_of(&self, doc: &Value, fields: &[&str]) -> Vec<&Word> {
        let strings = [&doc["title"], &doc["body"], &doc["tags"][0], &doc["by"][0]["name"]];
        let chosen = FIELDS.iter().zip(strings).filter(|(name, _)| fields.contains(name));
        chosen.flat_map(|(_, text)| &self.0[text.as_str().unwrap()]).collect()
    }
}

struct Question {
    words: Vec<Word>,
    fields: Vec<&'static str>,
    below: u8,
    filter: Value,
    sort: &'static str,
    skip: usize,
    limit: usize,
}

impl Question {
    fn random(rng: &mut Rng) -> Self {
        let (mut words, text) = sentence(rng, 2, Word::typed);
        words.dedup_by(|a, b| a.plain == b.plain);
        let mut fields: Vec<_> = FIELDS.into_iter().filter(|_| rng.u8(..3) == 0).collect();
        let mut filter = json!({"$search": {"text": text, "fields": fields}});
        if fields.is_empty() || rng.bool() {
            (fields, filter) = (FIELDS.into(), json!({"$search": text}));
        }
        let below = if rng.u8(..3) == 0 { rng.u8(..40) } else { 40 };
        if below < 40 {
            filter["n"] = json!({"$lt": below});
        }
        if rng.u8(..6) == 0 {
            filter = json!({"$or": [filter, {"_id": -1}]});
        }
        let sort = rng.choice(["", "n", "-n", "-$relevance", "-$relevance,n"]).unwrap();
        let (skip, limit) = (rng.usize(..3), rng.choice([1, 3, 10, 1000]).unwrap());
        Self { words, fields, below, filter, sort, skip, limit }
    }

    fn whole(&self, docs: &Collection) -> Cursor {
        docs.find(&self.filter).sort(self.sort)
    }

    fn page(&self, docs: &Collection) -> Cursor {
        self.whole(docs).skip(self.skip).limit(self.limit)
    }

    /// Checks what the unindexed collection gives against the model, and gives the page of that.
    fn expected(&self, plain: &Collection, writer: &Writer) -> Vec<Value> {
        let words_of = |doc: &Value| writer.words_of(doc, &self.fields);
        let n = |doc: &Value| doc["n"].as_i64().unwrap();
        let mut matches = values(&plain.find(json!({})).all().unwrap());
        matches.retain(|doc| {
            let has = |word: &Word| words_of(doc).iter().any(|other| word.is_in(other));
            n(doc) < self.below.into() && self.words.iter().all(has)
        });
        let mut given = values(&self.whole(plain).all().unwrap());
        let page = given.iter().skip(self.skip).take(self.limit).cloned().collect();
        match self.sort {
            "" => {}
            "n" => matches.sort_by_key(n),
            "-n" => matches.sort_by_key(|doc| -n(doc)),
            _ => {
                let partial = |doc: &Value| {
                    let lacks =
                        |word: &&Word| words_of(doc).iter().all(|it| it.plain != word.plain);
                    self.words.iter().filter(lacks).count()
                };
                assert!(given.is_sorted_by_key(partial), "{}", self.filter);
                given.sort_by_key(|doc| doc["_id"].as_u64());
                matches.sort_by_key(|doc| doc["_id"].as_u64());
            }
        }
        assert_eq!(given, matches, "{}", self.filter);
        page
    }
}

const IDS: u32 = 300;

/// Makes one random write to both.
fn write(rng: &mut Rng, writer: &mut Writer, twins: &[Database; 2]) {
    let id = rng.u32(..IDS);
    let count = if rng.u8(..4) == 0 { 40 } else { 1 };
    let new: Vec<_> = (0..count).map(|step| writer.document(rng, (id + step) % IDS)).collect();
    let (kind, n) = (rng.u8(..8), rng.u8(..40));
    let search = Filter::search(&Word::random(rng).1).and(field("n").lt(n / 2));
    for db in twins {
        let docs = db.collection("docs");
        match kind {
            0 => drop(ok(docs.remove_many(search.clone()))),
            1 => drop(ok(docs.update_many(search.clone(), json!({"$set": {"n": n}})))),
            2 => drop(rilldb::block_on(docs.move_before(id, None))),
            _ => drop(rilldb::block_on(db.transaction(|tx| {
                new.iter().try_for_each(|doc| tx.collection("docs").save(doc).map(drop))?;
                if kind == 3 { Err(rilldb::Error::custom("taken back")) } else { Ok(()) }
            }))),
        }
    }
}

#[test]
fn a_search_gives_what_the_model_does_once_and_live_with_and_without_an_index() {
    let mut rows_seen = 0;
    for seed in seeds(3) {
        let (rng, mut writer) = (&mut Rng::with_seed(seed), Writer::default());
        let twins = [Database::memory(), Database::memory()];
        let first: Value = (0..IDS).map(|id| writer.document(rng, id)).collect();
        let [plain, indexed] = twins.each_ref().map(|db| filled(db, "docs", first.clone()));
        ok(indexed.create_index(Index::text(["title,body", "$**", "by"][seed as usize % 3])));
        if seed % 2 == 0 {
            ok(indexed.create_index("n"));
        }
        let follow = |question: Question| {
            let lives = [&plain, &indexed].map(|docs| watch(question.page(docs)));
            (question, lives)
        };
        let mut followed: Vec<_> = (0..3).map(|_| follow(Question::random(rng))).collect();
        for step in 0..30 {
            write(rng, &mut writer, &twins);
            if step % 2 == 0 {
                followed[step % 3] = follow(Question::random(rng));
            }
            for (question, lives) in &mut followed {
                let place =
                    format!("seed {seed}, step {step}: {} {}", question.filter, question.sort);
                let expected = question.expected(&plain, &writer);
                assert_eq!(values(&question.page(&indexed).all().unwrap()), expected, "{place}");
                assert_eq!(question.page(&indexed).count().unwrap(), expected.len(), "{place}");
                for live in lives {
                    live.try_recv();
                    assert_eq!(values(live.rows()), expected, "{place}");
                }
                rows_seen += expected.len();
            }
        }
    }
    assert!(rows_seen > 100);
}

#[test]
fn punctuation_parts_words_as_unicode_says() {
    for seed in seeds(2) {
        let rng = &mut Rng::with_seed(seed);
        let letters: Vec<char> = "aab1_.,:;' -\"@б".chars().collect();
        let mut soup = |most: usize| -> String {
            (0..rng.usize(1..=most)).map(|_| *rng.choice(&letters).unwrap()).collect()
        };
        let texts: Vec<_> = (0..200).map(|_| soup(10)).collect();
        let docs = texts.iter().enumerate().map(|(id, text)| json!({"_id": id, "text": text}));
        let twins = both_ways(docs.collect(), "text");
        for search in (0..100).map(|_| soup(4)) {
            let matches = |id: &usize| {
                let has = |word: &str| texts[*id].unicode_words().any(|it| it.starts_with(word));
                search.unicode_words().all(has)
            };
            let expected: Value = (0..texts.len()).filter(matches).collect();
            for docs in &twins {
                assert_eq!(ids(docs.find(Filter::search(&search))), expected, "{search:?}");
            }
        }
    }
}
