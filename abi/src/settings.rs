//! A plugin's own table of the machine file.
//!
//! The file crosses the interface as text and is parsed on the plugin's side, so the plugin can
//! use serde and every error still knows its line.

use std::fmt;
use std::path::{Path, PathBuf};

use abi_stable::StableAbi;
use abi_stable::std_types::{RString, RVec};
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, ValueDeserializer};

/// What is wrong with a machine file, and where.
#[repr(C)]
#[derive(Debug, Clone, PartialEq, Eq, StableAbi)]
pub struct SettingsError {
    /// The file.
    pub file: RString,
    /// The line, from 1.
    pub line: usize,
    /// The cause.
    pub message: RString,
}

impl fmt::Display for SettingsError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {}", self.file, self.line, self.message)
    }
}

impl std::error::Error for SettingsError {}

/// One table of a machine file.
#[repr(C)]
#[derive(Debug, Clone, StableAbi)]
pub struct Settings {
    file: RString,
    text: RString,
    table: RVec<RString>,
    hidden: RVec<RString>,
}

impl Settings {
    /// The table at a path such as `["device", "fan"]` in `text`, the whole of `file`.
    pub fn new(file: &str, text: &str, table: &[&str]) -> Self {
        Self {
            file: file.into(),
            text: text.into(),
            table: table.iter().map(|&key| key.into()).collect(),
            hidden: ["plugin", "sim"].into_iter().map(RString::from).collect(),
        }
    }

    /// Keeps a key from the plugin, as `plugin` and `sim` always are.
    #[must_use]
    pub fn hiding(mut self, key: &str) -> Self {
        self.hidden.push(key.into());
        self
    }

    /// The `sim` sub-table, without the `events` that the simulator plays. It may be absent.
    #[must_use]
    pub fn sim(&self) -> Self {
        let mut sim = self.sub_table("sim");
        sim.hidden.push("events".into());
        sim
    }

    pub(crate) fn sub_table(&self, key: &str) -> Self {
        let mut sub_table = self.clone();
        sub_table.table.push(key.into());
        sub_table.hidden.clear();
        sub_table
    }

    /// Deserializes the table. A key that `T` does not take is an error.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, SettingsError> {
        let mut table = self.root()?;
        for key in &self.table {
            let empty = Spanned::new(table.span(), DeValue::Table(DeTable::new()));
            table = child(&table, key).cloned().unwrap_or(empty);
        }
        if let DeValue::Table(entries) = table.get_mut() {
            for key in &self.hidden {
                entries.remove(key.as_str());
            }
        }
        let start = table.span().start;
        let mut unknown = None;
        let parsed = serde_ignored::deserialize(ValueDeserializer::from(table), |path| {
            unknown.get_or_insert_with(|| path.to_string().replace(".?", ""));
        });
        // A misspelt key explains a missing one, so it comes first.
        if let Some(key) = unknown {
            return Err(self.error(&key, "unknown key"));
        }
        parsed.map_err(|error| {
            self.error_at(
                error.span().map_or(start, |span| span.start),
                error.message(),
            )
        })
    }

    /// A complaint about one key, such as `baud` or `board.1.address`, where arrays count from 0.
    /// It points at the nearest table if the key is not in the file; `""` is this table.
    pub fn error(&self, key: &str, message: impl fmt::Display) -> SettingsError {
        let mut value = match self.root() {
            Ok(root) => root,
            Err(error) => return error,
        };
        for part in self.table.iter().map(RString::as_str).chain(key.split('.')) {
            let Some(next) = child(&value, part) else {
                break;
            };
            value = next.clone();
        }
        match key {
            "" => self.error_at(value.span().start, message),
            _ => self.error_at(value.span().start, format_args!("`{key}`: {message}")),
        }
    }

    /// A path from the table. A relative one starts at the machine file's folder.
    pub fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        let folder = Path::new(self.file.as_str()).parent();
        folder.unwrap_or(Path::new("")).join(path)
    }

    fn root(&self) -> Result<Spanned<DeValue<'_>>, SettingsError> {
        let root = DeTable::parse(&self.text).map_err(|error| {
            self.error_at(error.span().map_or(0, |span| span.start), error.message())
        })?;
        Ok(Spanned::new(root.span(), DeValue::Table(root.into_inner())))
    }

    fn error_at(&self, offset: usize, message: impl fmt::Display) -> SettingsError {
        let before = self.text.bytes().take(offset);
        let message = match self.table.join(".").as_str() {
            "" => message.to_string(),
            table => format!("[{table}] {message}"),
        };
        SettingsError {
            file: self.file.clone(),
            line: 1 + before.filter(|&byte| byte == b'\n').count(),
            message: message.into(),
        }
    }
}

fn child<'a, 'i>(parent: &'a Spanned<DeValue<'i>>, key: &str) -> Option<&'a Spanned<DeValue<'i>>> {
    match parent.get_ref() {
        DeValue::Table(entries) => entries.get(key),
        DeValue::Array(items) => items.get(key.parse::<usize>().ok()?),
        _ => None,
    }
}
