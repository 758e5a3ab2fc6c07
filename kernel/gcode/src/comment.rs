//! Parts a line's code from its comments and spaces.

use crate::Cause;
use crate::error::escape;

/// Leaves in `code` the line's printable ASCII outside comments, in upper case, and hands each
/// `(MSG, ...)` to `message`.
pub(crate) fn strip(
    line: &str,
    code: &mut Vec<u8>,
    mut message: impl FnMut(String),
) -> Result<(), Cause> {
    code.clear();
    let mut chars = line.chars();
    while let Some(c) = chars.next() {
        match c {
            ' ' => {}
            ';' => break,
            '(' => {
                let (comment, rest) = split_comment(chars.as_str())?;
                if let Some((tag, text)) = comment.split_once(',')
                    && tag.trim().eq_ignore_ascii_case("msg")
                {
                    message(escape(text.trim()));
                }
                chars = rest.chars();
            }
            '!'..='~' => code.push(c.to_ascii_uppercase() as u8),
            // Joining files leaves byte-order marks in the middle.
            _ if c.is_whitespace() || c == '\u{feff}' => {}
            _ => return Err(Cause::UnexpectedCharacter(c)),
        }
    }
    Ok(())
}

/// Splits what follows a `(` at the `)` that closes it.
fn split_comment(text: &str) -> Result<(&str, &str), Cause> {
    let mut depth = 1;
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            b'(' => depth += 1,
            b')' if depth == 1 => return Ok((&text[..at], &text[at + 1..])),
            b')' => depth -= 1,
            _ => {}
        }
    }
    // A stray `(` in a comment is harmless only if no reading of the line leaves code after it.
    text.split_once(')')
        .filter(|(_, rest)| rest.trim().is_empty())
        .ok_or(Cause::UnclosedComment)
}
