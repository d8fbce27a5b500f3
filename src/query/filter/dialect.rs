//! From the patterns that people write for MongoDB to those of the regex crate.

/// Rewrites what the regex crate reads differently from PCRE and JavaScript: there, `\d`, `\w`,
/// `\s` and `\b` know only ASCII, `[` in a class and a `{` that starts no count are literal, and
/// PCRE's `$` allows a last newline.
pub(crate) fn translate(source: &str, multi_line: bool) -> String {
    let mut out = String::with_capacity(source.len());
    let (mut chars, mut class_start) = (source.chars(), None);
    while let Some(c) = chars.next() {
        let rest = chars.as_str();
        match c {
            '\\' => match chars.next() {
                Some('d') => out.push_str("[0-9]"),
                Some('D') => out.push_str("[^0-9]"),
                Some('w') => out.push_str("[0-9A-Za-z_]"),
                Some('W') => out.push_str("[^0-9A-Za-z_]"),
                Some('s') => out.push_str("[[:space:]]"),
                Some('S') => out.push_str("[[:^space:]]"),
                Some('Z') => out.push_str(r"(?:\n?\z)"),
                Some(edge @ ('b' | 'B')) if class_start.is_none() => {
                    out.extend(["(?-u:\\", edge.encode_utf8(&mut [0; 4]), ")"])
                }
                Some(literal) if matches!(literal, '<' | '>') || !literal.is_ascii() => {
                    out.push(literal)
                }
                Some(braced @ ('p' | 'P' | 'x' | 'u')) if chars.as_str().starts_with('{') => {
                    out.extend(['\\', braced]);
                    out.extend(chars.next());
                }
                escaped => out.extend(['\\'].into_iter().chain(escaped)),
            },
            '[' if class_start.is_none() => {
                out.push(c);
                class_start = Some(out.len() + usize::from(rest.starts_with('^')));
            }
            '[' if rest.starts_with(':') && rest.contains(":]") => {
                out.push(c);
                out.extend(chars.by_ref().take_while(|c| *c != ']').chain([']']));
            }
            '[' | '&' | '~' | ' ' | '#' if class_start.is_some() => out.extend(['\\', c]),
            ']' => {
                // A `]` that comes first in a class is a member of it.
                class_start = class_start.filter(|start| *start == out.len());
                out.push(c);
            }
            '{' if !rest.starts_with(|c: char| c.is_ascii_digit()) => out.push_str(r"\{"),
            '$' if class_start.is_none() && !multi_line => out.push_str(r"(?:\n?\z)"),
            _ => out.push(c),
        }
    }
    out
}
