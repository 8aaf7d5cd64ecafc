//! Text as people save it: any common encoding and line ending.

use std::borrow::Cow;

use tt_core::{Error, Result, ensure};

pub(crate) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let units = char::decode_utf16(bytes.as_chunks().0.iter().map(|&pair| unit(pair)));
        Cow::Owned(units.map(|unit| unit.unwrap_or(char::REPLACEMENT_CHARACTER)).collect())
    };
    let utf32 = |bytes: &[u8], unit: fn([u8; 4]) -> u32| {
        let units = bytes.as_chunks().0.iter().map(|&four| char::from_u32(unit(four)));
        Cow::Owned(units.map(|unit| unit.unwrap_or(char::REPLACEMENT_CHARACTER)).collect())
    };
    let mut text: Cow<'_, str> = match bytes {
        [0xff, 0xfe, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=127, 0, _, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=127, 0, ..] => utf16(bytes, u16::from_be_bytes),
        _ => {
            let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
            std::str::from_utf8(bytes)
                .map_or_else(|_| bytes.iter().map(|&byte| char::from(byte)).collect(), Cow::Borrowed)
        }
    };
    // A byte-order mark, the end-of-file mark of DOS, and the typographic minus.
    if text.contains(['\r', '\u{feff}', '\u{1a}', '\u{2212}']) {
        text = text
            .replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n")
            .replace(['\u{feff}', '\u{1a}'], "")
            .replace('\u{2212}', "-")
            .into();
    }
    if let Some(place) = text.trim_end_matches('\0').find('\0') {
        let line = text[..place].matches('\n').count() + 1;
        return Err(Error::invalid(format!("line {line}: binary data where text was expected")));
    }
    ensure!(!text.ends_with('\0'), "the file ends in zero bytes, so it is binary or was cut short");
    Ok(text)
}

/// The start of a file as text, or nothing if it is binary.
pub(crate) fn head(bytes: &[u8], size: usize) -> Cow<'_, str> {
    decode(&bytes[..bytes.len().min(size)]).unwrap_or_default()
}

/// A word of the input, shortened for a message.
pub(crate) fn quoted(word: &str) -> String {
    let short: String = word.chars().take(40).flat_map(char::escape_debug).collect();
    format!("'{short}{}'", if word.chars().nth(40).is_some() { "..." } else { "" })
}

/// Turns Fortran's exponent, as in `1.5D+03`, into the usual one.
pub(crate) fn plain_exponent(word: &str) -> Cow<'_, str> {
    if word.contains(['d', 'D']) { word.replace(['d', 'D'], "e").into() } else { word.into() }
}
