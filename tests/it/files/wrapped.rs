//! Codecs, compression and encryption.

use rilldb::Codec;

use super::*;

/// Forgets every `null`.
struct Lossy;

impl Codec for Lossy {
    fn decode(&self, file: &[u8]) -> rilldb::Result<String> {
        Ok(file.iter().rev().map(|byte| char::from(*byte)).collect())
    }

    fn encode(&self, json: &str) -> rilldb::Result<Vec<u8>> {
        Ok(json.replace("null", "0").bytes().rev().collect())
    }
}

#[test]
fn a_codec_stores_the_file_but_not_a_write_that_it_would_spoil() {
    let file = Scratch::missing("db.rev");
    let db = file.open_with(still().codec(Lossy).indent(""));
    assert!(
        block_on(db.collection("t").insert(json!({"a": null})))
            .unwrap_err()
            .to_string()
            .contains("does not round-trip")
    );
    block_on(db.collection("t").insert(json!({"id": 1}))).unwrap();
    block_on(db.close()).unwrap();
    assert_eq!(file.text(), "\n}]}1:\"di\"{[:\"t\"{");
    assert_eq!(rows(&file.open_with(still().codec(Lossy)), "t"), json!([{"id": 1}]));
}

#[cfg(feature = "yaml")]
#[test]
fn yaml_is_read_written_and_followed() {
    let original =
        "# mine\nt:\n  - id: 1\n    zip: 007\n    country: no\n    big: 18446744073709551615\n";
    let file = Scratch::new("db.yaml", original);
    let db = file.open_still();
    let first = json!({"id": 1, "zip": "007", "country": "no", "big": u64::MAX});
    let second = json!({"id": 2, "tricky": ["true", "1.0", "", "~", " a\nb ", 0.1, null, {}, []], "3": "<<"});
    block_on(db.collection("t").insert(&second)).unwrap();
    block_on(db.save()).unwrap();
    assert_eq!(
        rows(&Scratch::new("copy.yml", file.text()).open_still(), "t"),
        json!([first, second])
    );
    assert!(file.text().find("zip") < file.text().find("country"));
    assert_eq!(std::fs::read_to_string(file.hidden().join("original-db.yaml")).unwrap(), original);

    file.write_settled("t:\n  - id: 1\n   bad: [\n");
    assert!(block_on(db.reload()).unwrap_err().to_string().contains("db.yaml:3:"));
}

#[cfg(feature = "yaml")]
#[test]
fn yaml_in_a_code_page_is_refused_rather_than_guessed() {
    let file = Scratch::new("db.yaml", b"t:\n  - name: \xC8\xE2\xE0\xED\n");
    let error = block_on(Database::open(&file.path)).unwrap_err().to_string();
    assert!(error.contains("db.yaml:2:11") && error.contains("as UTF-8"), "{error}");
}

#[cfg(feature = "gzip")]
#[test]
fn gzip_is_known_by_its_content_and_its_inflated_size_is_limited() {
    let file = Scratch::missing("t.jsonl.gz");
    block_on(
        file.open_still().collection("t").insert(json!({"_id": 1, "pad": " ".repeat(3 << 20)})),
    )
    .unwrap();
    let bytes = std::fs::read(&file.path).unwrap();
    assert!(bytes.starts_with(&[0x1F, 0x8B]) && bytes.len() < 50_000);

    let renamed = Scratch::new("t.jsonl", &bytes);
    set(&renamed.open_still(), "t", json!({"_id": 1}), json!({"n": 1}));
    assert!(std::fs::read(&renamed.path).unwrap().starts_with(&[0x1F, 0x8B]));
    assert_eq!(
        block_on(still().max_file_size(1 << 20).open(&renamed.path)).unwrap_err().kind(),
        rilldb::ErrorKind::Limit
    );
}

#[cfg(feature = "encryption")]
#[test]
fn with_encryption_no_plain_text_reaches_the_disk() {
    fn assert_sealed(folder: &Path) {
        for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            match std::fs::read(&path) {
                Ok(bytes) => assert!(
                    !["secret", "736563726574"]
                        .iter()
                        .any(|word| String::from_utf8_lossy(&bytes).contains(word)),
                    "{path:?}"
                ),
                Err(_) => assert_sealed(&path),
            }
        }
    }
    let (file, options) = (Scratch::missing("db.json"), still().key([7; 32]));
    let db = file.open_with(options.clone());
    block_on(db.collection("secrets").insert(json!({"id": 1, "secret": "secret one"}))).unwrap();
    block_on(db.save()).unwrap();
    let old = std::fs::read(&file.path).unwrap();
    set(&db, "secrets", json!({"id": 1}), json!({"secret": "secret two"}));
    assert_eq!(rows(&file.copy().open_with(options), "secrets")[0]["secret"], "secret two");
    block_on(db.save()).unwrap();
    block_on(db.backup(file.folder.path().join("backup.json"))).unwrap();
    file.replace(old);
    block_on(db.reload()).unwrap();
    assert_eq!(displaced(&db), json!([["overwritten", {"id": 1, "secret": "secret two"}]]));
    assert_sealed(file.folder.path());
}

#[cfg(feature = "encryption")]
#[test]
fn a_wrong_key_or_tampering_is_a_clear_error_that_changes_nothing() {
    let file = Scratch::missing("db.json");
    block_on(file.open_with(still().passphrase("right")).collection("t").insert(json!({"id": 1})))
        .unwrap();
    let sealed = std::fs::read(&file.path).unwrap();
    let alone = Scratch::new("db.json", &sealed);
    assert_eq!(rows(&alone.open_with(still().passphrase("right")), "t"), json!([{"id": 1}]));
    for (file, options) in [
        (&file, still().passphrase("wrong")),
        (&file, still()),
        (&alone, still().key([0; 32])),
        (&alone, still()),
    ] {
        assert_eq!(
            block_on(options.open(&file.path)).unwrap_err().kind(),
            rilldb::ErrorKind::Encrypted
        );
        assert_eq!(std::fs::read(&file.path).unwrap(), sealed);
    }
    let mut tampered = sealed.clone();
    tampered[55] ^= 1;
    for bytes in [tampered, sealed[..20].to_vec(), b"{}".to_vec()] {
        alone.write(bytes);
        assert_eq!(
            block_on(still().passphrase("right").open(&alone.path)).unwrap_err().kind(),
            rilldb::ErrorKind::Encrypted
        );
    }
}
