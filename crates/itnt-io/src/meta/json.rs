//! JSON as Python writes it, with the bare words `NaN`, `Infinity` and `-Infinity`.
//!
//! A [`Value`] holds such a number as a text that starts with a zero byte.

use serde_json::Value;

const WORDS: [(&str, f64); 3] =
    [("NaN", f64::NAN), ("-Infinity", f64::NEG_INFINITY), ("Infinity", f64::INFINITY)];

fn disguised(word: &str) -> String {
    format!("\"\\u0000{word}\"")
}

pub(crate) fn parse(text: &str) -> serde_json::Result<Value> {
    serde_json::from_str(text).or_else(|_| serde_json::from_str(&with_words_disguised(text)))
}

fn with_words_disguised(mut rest: &str) -> String {
    let mut strict = String::new();
    let mut is_in_text = false;
    let mut is_escaped = false;
    while let Some(letter) = rest.chars().next() {
        if let Some((word, _)) = WORDS.iter().find(|(word, _)| !is_in_text && rest.starts_with(word)) {
            strict += &disguised(word);
            rest = &rest[word.len()..];
            continue;
        }
        is_in_text ^= letter == '"' && !is_escaped;
        is_escaped = letter == '\\' && !is_escaped;
        strict.push(letter);
        rest = &rest[letter.len_utf8()..];
    }
    strict
}

pub(crate) fn text(value: &Value) -> String {
    WORDS.iter().fold(value.to_string(), |text, (word, _)| text.replace(&disguised(word), word))
}

pub(crate) fn of_number(number: f64) -> Value {
    let is_it = |own: f64| own == number || own.is_nan() && number.is_nan();
    WORDS.iter().find(|(_, own)| is_it(*own)).map_or(number.into(), |(word, _)| format!("\0{word}").into())
}

pub(crate) fn of_whole(whole: i128) -> Value {
    i64::try_from(whole).map_or((whole as u64).into(), Value::from)
}

pub(crate) fn number(value: &Value) -> Option<f64> {
    let word = value.as_str().and_then(|text| text.strip_prefix('\0'));
    value.as_f64().or(WORDS.iter().find(|(own, _)| word == Some(own)).map(|(_, number)| *number))
}

pub(crate) fn whole(value: &Value) -> Option<i128> {
    let signed = value.as_i64().map(i128::from);
    signed.or(value.as_u64().map(i128::from)).or(value.as_bool().map(i128::from))
}

/// The text that a value is, unless that stands for a number.
pub(crate) fn string(value: &Value) -> Option<&str> {
    value.as_str().filter(|_| number(value).is_none())
}

/// The items of a list, or the one value.
pub(crate) fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bare_words_are_numbers_and_the_same_words_in_a_text_are_not() {
        let written = r#"{"a":[NaN,1,-Infinity],"b":"land: NaN \" Infinity \\","c":Infinity}"#;
        let value = parse(written).unwrap();
        assert!(number(&value["a"][0]).unwrap().is_nan());
        assert_eq!(number(&value["a"][2]), Some(f64::NEG_INFINITY));
        assert_eq!(string(&value["b"]), Some("land: NaN \" Infinity \\"));
        assert_eq!(text(&value), written);
    }
}
