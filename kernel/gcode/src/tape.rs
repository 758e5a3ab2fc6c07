//! The lines that a job must keep to run again: its subroutines, and the loop or condition that
//! it is in. Each O-word is linked to its partner as it is stored, so a jump needs no search.

use std::collections::BTreeMap;

use crate::{Cause, Error, limits};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Keyword {
    Sub,
    EndSub,
    Call,
    Return,
    If,
    ElseIf,
    Else,
    EndIf,
    While,
    EndWhile,
    Do,
    /// The `while` that closes a `do`.
    EndDo,
    Repeat,
    EndRepeat,
    Break,
    Continue,
}

/// `ELSEIF` must come before `ELSE`.
const KEYWORDS: [(&str, Keyword); 15] = [
    ("SUB", Keyword::Sub),
    ("ENDSUB", Keyword::EndSub),
    ("CALL", Keyword::Call),
    ("RETURN", Keyword::Return),
    ("IF", Keyword::If),
    ("ELSEIF", Keyword::ElseIf),
    ("ELSE", Keyword::Else),
    ("ENDIF", Keyword::EndIf),
    ("WHILE", Keyword::While),
    ("ENDWHILE", Keyword::EndWhile),
    ("DO", Keyword::Do),
    ("REPEAT", Keyword::Repeat),
    ("ENDREPEAT", Keyword::EndRepeat),
    ("BREAK", Keyword::Break),
    ("CONTINUE", Keyword::Continue),
];

/// A line with an O-word, such as `o100 while [#1 lt 5]`.
pub(crate) struct Control {
    /// As it is shown: `o100` or `o<name>`.
    pub label: String,
    pub keyword: Keyword,
    /// The code after the keyword.
    pub arguments: Vec<u8>,
    /// For the start of a block or branch, its end; for the end of a block, its start; for
    /// `break`, `continue` and `return`, the start of what they leave.
    pub partner: usize,
}

impl Control {
    /// Reads `code`, as `comment::strip` leaves it. None if it has no O-word with a keyword.
    pub fn parse(code: &[u8]) -> Option<Self> {
        let code = code
            .strip_prefix(b"N")
            .map_or(code, |rest| split_digits(rest).1);
        let (label, rest) = split_label(code)?;
        let &(name, keyword) = KEYWORDS
            .iter()
            .find(|(name, _)| rest.starts_with(name.as_bytes()))?;
        let label = String::from_utf8_lossy(label).to_lowercase();
        let label = match label.parse::<u64>() {
            Ok(number) => format!("o{number}"),
            Err(_) => format!("o{label}"),
        };
        Some(Self {
            label,
            keyword,
            arguments: rest[name.len()..].to_vec(),
            partner: 0,
        })
    }
}

/// Splits code that begins with an O-word into its number or `<name>`, and the rest.
pub(crate) fn split_label(code: &[u8]) -> Option<(&[u8], &[u8])> {
    match code.strip_prefix(b"O")? {
        name @ [b'<', ..] => Some(name.split_at(name.iter().position(|&byte| byte == b'>')? + 1)),
        number @ [b'0'..=b'9', ..] => Some(split_digits(number)),
        _ => None,
    }
}

fn split_digits(code: &[u8]) -> (&[u8], &[u8]) {
    code.split_at(code.iter().take_while(|byte| byte.is_ascii_digit()).count())
}

pub(crate) enum Content {
    Text(Box<str>),
    Control(Box<Control>),
}

pub(crate) struct Line {
    pub number: u32,
    pub content: Content,
}

#[derive(Default)]
pub(crate) struct Tape {
    pub lines: Vec<Line>,
    /// Where each subroutine starts.
    pub subroutines: BTreeMap<String, usize>,
    /// The starts of the blocks that are not yet closed, outermost first.
    open: Vec<usize>,
    bytes: usize,
    /// The lines and bytes up to the end of the last subroutine.
    kept: (usize, usize),
}

impl Tape {
    pub fn control(&self, index: usize) -> &Control {
        match &self.lines[index].content {
            Content::Control(control) => control,
            Content::Text(_) => unreachable!("only O-words are linked"),
        }
    }

    /// Whether a block waits for more lines.
    pub fn is_open(&self) -> bool {
        !self.open.is_empty()
    }

    /// The error for a file that ends now.
    pub fn unclosed(&self) -> Option<Error> {
        let &start = self.open.last()?;
        let cause = misplaced(
            self.control(start),
            "is never closed; add its endsub, endif, endwhile, while or endrepeat",
        );
        Some(Error {
            line: self.lines[start].number,
            cause,
        })
    }

    /// Forgets all but the subroutines.
    pub fn rewind(&mut self) {
        self.lines.truncate(self.kept.0);
        self.bytes = self.kept.1;
    }

    pub fn push_text(&mut self, number: u32, text: &str) -> Result<(), Cause> {
        self.reserve(text.len())?;
        self.lines.push(Line {
            number,
            content: Content::Text(text.into()),
        });
        Ok(())
    }

    pub fn push_control(&mut self, number: u32, mut control: Control) -> Result<(), Cause> {
        self.reserve(control.label.len() + control.arguments.len())?;
        self.link(&mut control)?;
        if control.keyword == Keyword::EndSub {
            self.kept = (self.lines.len() + 1, self.bytes);
        }
        self.lines.push(Line {
            number,
            content: Content::Control(Box::new(control)),
        });
        Ok(())
    }

    fn reserve(&mut self, bytes: usize) -> Result<(), Cause> {
        self.bytes += bytes;
        if self.bytes > limits::STORED_BYTES || self.lines.len() == limits::STORED_LINES {
            return Err(Cause::TooMuchStored);
        }
        Ok(())
    }

    /// Links `control`, which is to be the next line.
    fn link(&mut self, control: &mut Control) -> Result<(), Cause> {
        use Keyword::*;
        let index = self.lines.len();
        if control.keyword == While && self.enclosing(control, &[Do]).is_ok() {
            control.keyword = EndDo;
        }
        match control.keyword {
            Sub if self.is_open() => {
                return Err(misplaced(
                    control,
                    "is defined inside another block; close that first",
                ));
            }
            Sub if self
                .subroutines
                .insert(control.label.clone(), index)
                .is_some() =>
            {
                return Err(misplaced(control, "is defined twice; rename one"));
            }
            Sub | If | While | Do | Repeat | Call => {}
            EndSub => self.close(control, &[Sub])?,
            ElseIf | Else => self.close(control, &[If, ElseIf])?,
            EndIf => self.close(control, &[If, ElseIf, Else])?,
            EndWhile => self.close(control, &[While])?,
            EndDo => self.close(control, &[Do])?,
            EndRepeat => self.close(control, &[Repeat])?,
            Return => control.partner = self.enclosing(control, &[Sub])?,
            Break | Continue => control.partner = self.enclosing(control, &[While, Do, Repeat])?,
        }
        if matches!(
            control.keyword,
            Sub | If | ElseIf | Else | While | Do | Repeat
        ) {
            if self.open.len() == limits::BLOCK_DEPTH {
                return Err(Cause::BlocksTooDeep);
            }
            self.open.push(index);
        }
        Ok(())
    }

    /// The start of the open block of one of these kinds that has the label of `control`.
    fn enclosing(&self, control: &Control, kinds: &[Keyword]) -> Result<usize, Cause> {
        let fits = |start: &Control| start.label == control.label && kinds.contains(&start.keyword);
        let start = self
            .open
            .iter()
            .copied()
            .rfind(|&start| fits(self.control(start)));
        start.ok_or_else(|| {
            misplaced(
                control,
                "matches no open block of that kind; check its label",
            )
        })
    }

    fn close(&mut self, control: &mut Control, kinds: &[Keyword]) -> Result<(), Cause> {
        control.partner = self.enclosing(control, kinds)?;
        if self.open.pop() != Some(control.partner) {
            return Err(misplaced(
                control,
                "ends while a block inside it is open; close that first",
            ));
        }
        let end = self.lines.len();
        if let Content::Control(start) = &mut self.lines[control.partner].content {
            start.partner = end;
        }
        Ok(())
    }
}

pub(crate) fn misplaced(control: &Control, problem: &'static str) -> Cause {
    Cause::BadBlock {
        label: control.label.clone(),
        problem,
    }
}
