//! `$regex` as a browser runs it, beside the `regex` crate that runs it elsewhere.

#[path = "../../src/query/filter/dialect.rs"]
mod dialect;
#[allow(dead_code)]
#[path = "../../src/query/small_regex/mod.rs"]
mod small_regex;

const SIZE_LIMIT: usize = 1 << 18;

/// Options, a pattern, and then texts, a line each. If both take the pattern, it matches the same.
pub fn pattern(text: &str) {
    let [options, source] = crate::values::lines(text);
    let pattern = dialect::translate(source, options.contains('m'));
    macro_rules! built {
        ($builder:ty) => {
            <$builder>::new(&pattern)
                .case_insensitive(options.contains('i'))
                .multi_line(options.contains('m'))
                .dot_matches_new_line(options.contains('s'))
                .ignore_whitespace(options.contains('x'))
                .size_limit(SIZE_LIMIT)
                .build()
        };
    }
    let Ok(ours) = built!(small_regex::RegexBuilder) else { return };
    let Ok(theirs) = built!(regex::bytes::RegexBuilder) else { return };
    for text in text.lines().chain([text, ""]) {
        let bytes = text.as_bytes();
        assert_eq!(ours.is_match(bytes), theirs.is_match(bytes), "{pattern:?} on {text:?}");
    }
}
