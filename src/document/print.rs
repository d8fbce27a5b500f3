//! Compact JSON, byte for byte as serde_json writes it, without the cost of going through serde.

use super::number::Number;
use super::shape;
use super::value::{ValueRef, View};

impl ValueRef<'_> {
    pub(crate) fn print(self, out: &mut Vec<u8>) {
        match self.view() {
            View::Number(Number::Int(integer)) => {
                out.extend_from_slice(itoa::Buffer::new().format(integer).as_bytes());
            }
            View::BigInteger(big) => out.extend_from_slice(big.digits().as_bytes()),
            View::String(text) if !needs_escapes(text) => quote(text, out),
            View::Array(array) => {
                list(*b"[]", array.iter(), out, |item, out| item.print(out));
            }
            View::Object(object) if let Some(number) = object.shape_number() => {
                list(
                    *b"{}",
                    shape::get(number).labels.iter().enumerate(),
                    out,
                    |(slot, label), out| {
                        out.extend_from_slice(label.as_bytes());
                        object.value_at(slot).print(out);
                    },
                );
            }
            // Writing our own values to memory cannot fail.
            _ => drop(serde_json::to_writer(out, &self)),
        }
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

#[inline]
fn quote(text: &[u8], out: &mut Vec<u8>) {
    out.reserve(text.len() + 2);
    out.push(b'"');
    out.extend_from_slice(text);
    out.push(b'"');
}

#[inline]
fn needs_escapes(text: &[u8]) -> bool {
    // Without an early exit, this is vectorised.
    text.iter().fold(false, |found, byte| found | matches!(byte, ..b' ' | b'"' | b'\\'))
}

#[inline]
fn list<T>(
    [open, close]: [u8; 2],
    items: impl Iterator<Item = T>,
    out: &mut Vec<u8>,
    print: impl Fn(T, &mut Vec<u8>),
) {
    out.push(open);
    for (position, item) in items.enumerate() {
        if position > 0 {
            out.push(b',');
        }
        print(item, out);
    }
    out.push(close);
}
