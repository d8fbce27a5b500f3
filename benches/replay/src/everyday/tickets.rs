//! The documents, the same for both sides.

use serde_json::{Value, json};

const STATUSES: [&str; 4] = ["open", "waiting", "solved", "closed"];
const WORDS: [&str; 16] = [
    "backup", "Billing", "broken", "calendar", "drops", "error", "import", "Malmö", "missing",
    "network", "password", "scanner", "sync", "tablet", "Timeout", "when",
];

/// SplitMix64's output for this state.
pub fn scatter(seed: usize) -> usize {
    let mut bits = (seed as u64).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    (bits ^ bits >> 31) as usize
}

pub fn ticket(id: usize) -> Value {
    let mut draws = 64 * id..;
    let mut below = |bound: usize| scatter(draws.next().unwrap_or(0)) % bound;
    let words: Vec<_> = (0..22).map(|_| WORDS[below(WORDS.len())]).collect();
    json!({
        "_id": id,
        "title": format!("{} case{}", words[..4].join(" "), below(50_000)),
        "body": words[4..20].join(" "),
        "tags": words[20..],
        "status": STATUSES[below(STATUSES.len())],
        "score": below(1 << 30),
        "project": below(1000),
        "owner": below(10),
    })
}
