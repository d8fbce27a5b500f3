//! Compact JSON, byte for byte as serde_json writes it, without the cost of going through serde.

use super::number::Number;
use super::shape::{self, Shape};
use super::value::{Object, ValueRef, View};

impl ValueRef<'_> {
    pub(crate) fn print(self, out: &mut Vec<u8>) {
        if let Some(object) = self.object()
            && let Some(number) = object.shape_number()
        {
            return print_object(object, shape::get(number), out);
        }
        match self.view() {
            View::Number(Number::Int(integer)) => print_integer(integer, out),
            View::BigInteger(big) => out.extend_from_slice(big.digits().as_bytes()),
            View::String(text) if !needs_escapes(text) => quote(text, out),
            View::Array(array) => {
                out.push(b'[');
                for (position, item) in array.iter().enumerate() {
                    if position > 0 {
                        out.push(b',');
                    }
                    item.print_item(out);
                }
                out.push(b']');
            }
            // Writing our own values to memory cannot fail.
            _ => drop(serde_json::to_writer(out, &self)),
        }
    }

    /// As [`print`](Self::print), without a call for what most items are.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn print_item(self, out: &mut Vec<u8>) {
        match (self.string_bytes(), self.number()) {
            (Some(text), _) if !needs_escapes(text) => quote(text, out),
            (_, Some(Number::Int(integer))) => print_integer(integer, out),
            _ => self.print(out),
        }
    }
}

fn print_object(object: Object<'_>, shape: &Shape, out: &mut Vec<u8>) {
    if shape.labels.is_empty() {
        out.push(b'{');
    }
    for (label, value) in shape.labels.iter().zip(object.values()) {
        label.print(out);
        value.print_item(out);
    }
    out.push(b'}');
}

/// What goes before a field's value: a brace or a comma, its key as JSON, and a colon.
pub(super) struct Label {
    /// Padded to whole blocks, since a copy of unknown length is a call.
    blocks: Box<[[u8; 16]]>,
    len: usize,
}

impl Label {
    pub fn new(slot: usize, key: &str) -> Self {
        let mut text = vec![if slot == 0 { b'{' } else { b',' }];
        print_string(key, &mut text);
        text.push(b':');
        let len = text.len();
        text.resize(len.next_multiple_of(16), 0);
        Self { blocks: text.as_chunks().0.into(), len }
    }

    /// Of the key and its colon.
    pub fn key_len(&self) -> usize {
        self.len - 1
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn print(&self, out: &mut Vec<u8>) {
        let end = out.len() + self.len;
        match &*self.blocks {
            [only] => out.extend_from_slice(only),
            blocks => out.extend_from_slice(blocks.as_flattened()),
        }
        out.truncate(end);
    }
}

#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn print_integer(integer: i64, out: &mut Vec<u8>) {
    match u8::try_from(integer) {
        Ok(digit @ ..10) => out.push(b'0' + digit),
        _ => out.extend_from_slice(itoa::Buffer::new().format(integer).as_bytes()),
    }
}

pub(crate) fn print_string(text: &str, out: &mut Vec<u8>) {
    if needs_escapes(text.as_bytes()) {
        // Writing to memory cannot fail.
        let _ = serde_json::to_writer(out, text);
    } else {
        quote(text.as_bytes(), out);
    }
}

#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn quote(text: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    out.extend_from_slice(text);
    out.push(b'"');
}

/// Whether any of these eight bytes is a control character, a quote or a backslash.
#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn has_escaped_byte(bytes: [u8; 8]) -> bool {
    let each = |byte: u8| u64::from_ne_bytes([byte; 8]);
    let word = u64::from_ne_bytes(bytes);
    // Taking more from an ASCII byte than it has sets its high bit.
    let below = |word: u64, bound: u8| word.wrapping_sub(each(bound));
    let found = below(word, b' ') | below(word ^ each(b'"'), 1) | below(word ^ each(b'\\'), 1);
    found & !word & each(0x80) != 0
}

/// It looks at eight bytes at a time, and at some twice rather than at any one by one.
#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn needs_escapes(text: &[u8]) -> bool {
    if let Some(last) = text.last_chunk() {
        let (words, _) = text.as_chunks();
        return has_escaped_byte(*last) || words.iter().any(|word| has_escaped_byte(*word));
    }
    match *text {
        [] => false,
        [a, b, c, d, ..] if let [.., e, f, g, h] = *text => {
            has_escaped_byte([a, b, c, d, e, f, g, h])
        }
        [first, ..] => {
            let (middle, last) = (text[text.len() / 2], text[text.len() - 1]);
            has_escaped_byte([first, middle, last, b' ', b' ', b' ', b' ', b' '])
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_byte_that_needs_escaping_is_found_at_any_place_in_a_text_of_any_length() {
        for len in 0..50 {
            for byte in (b' '..=u8::MAX).filter(|byte| !b"\"\\".contains(byte)) {
                assert!(!needs_escapes(&vec![byte; len]), "{byte}");
            }
            for (at, byte) in (0..len).flat_map(|at| [0, 31, b'"', b'\\'].map(|byte| (at, byte))) {
                let mut text = vec![[b'a', 0xC3][len % 2]; len];
                text[at] = byte;
                assert!(needs_escapes(&text), "{text:?}");
            }
        }
    }
}
