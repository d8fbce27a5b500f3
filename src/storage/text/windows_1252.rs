//! Windows-1252, as browsers read it. `encoding_rs` would link in every other encoding's tables.

/// Bytes 0x80 to 0x9F. Every other byte is the code point of its number.
const SPECIAL: [char; 32] = [
    '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8d}', 'Ž', '\u{8f}',
    '\u{90}', '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9d}', 'ž', 'Ÿ',
];

pub(super) fn decode(byte: u8) -> char {
    match byte {
        0x80..0xA0 => SPECIAL[usize::from(byte - 0x80)],
        _ => char::from(byte),
    }
}

pub(super) fn encode(character: char) -> Option<u8> {
    match u8::try_from(character) {
        Ok(byte @ (..0x80 | 0xA0..)) => Some(byte),
        _ => (0x80..0xA0).find(|byte| decode(*byte) == character),
    }
}

#[cfg(test)]
mod tests {
    use encoding_rs::WINDOWS_1252;

    use super::*;

    #[test]
    fn it_agrees_with_the_encoding_standard() {
        for byte in 0..=u8::MAX {
            assert_eq!(
                decode(byte).to_string(),
                WINDOWS_1252.decode_without_bom_handling(&[byte]).0
            );
        }
        for character in '\0'..'\u{3000}' {
            let text = character.to_string();
            let (bytes, _, is_unmappable) = WINDOWS_1252.encode(&text);
            assert_eq!(encode(character), (!is_unmappable).then(|| bytes[0]));
        }
    }
}
