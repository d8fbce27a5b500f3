//! What stands between values: blanks, commas and comments. YAML's flow collections share this
//! with JSON, since neither can have the other's comments there.

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Token {
    Blank,
    LineEnd,
    Comma,
    LineComment,
    BlockComment,
}

/// The tokens of what stands between items, each with where it ends.
pub(super) fn tokens(gap: &str) -> impl Iterator<Item = (Token, usize)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let rest = &gap[at..];
        let (token, len) = match rest.as_bytes() {
            [] => return None,
            [b'/', b'/', ..] | [b'#', ..] => {
                (Token::LineComment, rest.find(['\n', '\r']).unwrap_or(rest.len()))
            }
            [b'/', b'*', ..] => {
                (Token::BlockComment, rest[2..].find("*/").map_or(rest.len(), |end| end + 4))
            }
            [b',', ..] => (Token::Comma, 1),
            [b'\n' | b'\r', ..] => (Token::LineEnd, 1),
            _ => (Token::Blank, rest.ceil_char_boundary(1)),
        };
        at += len;
        Some((token, at))
    })
}

pub(super) fn ends_in_line_comment(gap: &str) -> bool {
    tokens(gap).last().is_some_and(|(token, _)| token == Token::LineComment)
}
