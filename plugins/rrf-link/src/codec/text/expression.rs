//! The little that the SBC must understand of an expression. The firmware evaluates it.

/// Each character that is not part of a string or of a character in single quotes, and whether a
/// string is left open.
fn unquoted(text: &str) -> (Vec<(usize, u8)>, bool) {
    let (bytes, mut found) = (text.as_bytes(), Vec::new());
    let (mut at, mut quoted) = (0, false);
    while at < bytes.len() {
        match bytes[at..] {
            [b'"', ..] => quoted = !quoted,
            _ if quoted => {}
            [b'\'', _, b'\'', ..] => at += 2,
            [b';', ..] => {
                found.push((at, b';'));
                break;
            }
            _ => found.push((at, bytes[at])),
        }
        at += 1;
    }
    (found, quoted)
}

pub(super) fn without_comment(text: &str) -> Result<&str, String> {
    match unquoted(text) {
        (_, true) => Err("a string has no closing quote".into()),
        (found, _) => Ok(match found.last() {
            Some(&(end, b';')) => text[..end].trim(),
            _ => text.trim(),
        }),
    }
}

/// Splits at each `separator` that is outside all brackets and strings.
pub fn split_list(text: &str, separator: u8) -> Vec<&str> {
    let (mut parts, mut start, mut depth) = (Vec::new(), 0, 0);
    for (at, byte) in unquoted(text).0 {
        match byte {
            b'(' | b'[' | b'{' => depth += 1,
            b')' | b']' | b'}' => depth -= 1,
            _ if byte == separator && depth == 0 => {
                parts.push(text[start..at].trim());
                start = at + 1;
            }
            _ => {}
        }
    }
    parts.push(text[start..].trim());
    parts
}

/// Replaces each name that stands alone, and for which `value` gives a number.
pub fn substitute(text: &str, mut value: impl FnMut(&str) -> Option<i64>) -> String {
    let in_name = |byte: u8| byte.is_ascii_alphanumeric() || b"_.".contains(&byte);
    let (mut result, mut copied) = (String::new(), 0);
    let found = unquoted(text).0;
    for name in found.chunk_by(|a, b| a.0 + 1 == b.0 && in_name(a.1) && in_name(b.1)) {
        let (start, end) = (name[0].0, name[0].0 + name.len());
        if let Some(number) = text.get(start..end).and_then(&mut value) {
            result += &text[copied..start];
            result += &number.to_string();
            copied = end;
        }
    }
    result + &text[copied..]
}
