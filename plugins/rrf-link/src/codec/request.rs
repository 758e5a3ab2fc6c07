//! What the SBC sends, apart from codes.

use super::pad;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StopReason {
    Finished = 0,
    Aborted = 2,
}

/// What the firmware is told about a job's file. Zero stands for unknown.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct JobInfo {
    pub name: String,
    pub generator: String,
    pub modified_s: u64,
    pub size: u32,
    pub layers: u32,
    pub layer_height_mm: f32,
    pub height_mm: f32,
    pub time_s: u32,
    pub simulated_s: u32,
    /// At most eight: the firmware copies them without a check.
    pub filament_mm: Vec<f32>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FileEntry {
    pub name: String,
    pub size: u64,
    pub modified_s: u64,
    pub is_folder: bool,
}

impl FileEntry {
    /// How many bytes it takes in a [`Request::FileList`].
    pub fn wire_size(&self) -> usize {
        (12 + self.name.len()).next_multiple_of(4)
    }
}

/// A lone `u8` is a channel. The sender keeps names and expressions within their limits.
#[derive(Debug, Clone, PartialEq)]
pub enum Request {
    EmergencyStop,
    Reset,
    GetObjectModel {
        key: String,
        flags: String,
    },
    JobInfo(JobInfo),
    JobStopped(StopReason),
    MacroCompleted {
        channel: u8,
        error: bool,
    },
    Lock(u8),
    Unlock(u8),
    /// Refuses a request for an expansion board's firmware.
    NoFileChunk,
    Evaluate {
        channel: u8,
        expression: String,
    },
    Message {
        flags: u32,
        text: Vec<u8>,
    },
    MacroStarted(u8),
    Invalidate(u8),
    SetVariable {
        channel: u8,
        create: bool,
        name: String,
        expression: String,
    },
    DeleteVariable {
        channel: u8,
        name: String,
    },
    FileExists(bool),
    FileDeleted(bool),
    FileOpened {
        handle: u32,
        size: u32,
    },
    FileRead(Option<Vec<u8>>),
    FileWritten(bool),
    FileSought(bool),
    FileTruncated(bool),
    /// Version 7.
    LastResult {
        channel: u8,
        result: u8,
    },
    /// Version 7.
    FileList {
        entries: Vec<FileEntry>,
        end: bool,
    },
}

impl Request {
    /// Appends its payload, and gives its number.
    pub fn encode(&self, out: &mut Vec<u8>) -> u16 {
        let halves = |a: usize, b: usize| (a as u32 | (b as u32) << 16).to_le_bytes();
        let mut put = |number: u16, parts: &[&[u8]]| {
            parts.iter().for_each(|part| out.extend(*part));
            number
        };
        match self {
            Self::EmergencyStop => 0,
            Self::Reset => 1,
            Self::GetObjectModel { key, flags } => put(
                3,
                &[
                    &halves(key.len(), flags.len()),
                    key.as_bytes(),
                    flags.as_bytes(),
                ],
            ),
            Self::JobInfo(info) => {
                info.encode(out);
                5
            }
            Self::JobStopped(reason) => put(6, &[&[*reason as u8]]),
            Self::MacroCompleted { channel, error } => put(7, &[&[*channel, (*error).into()]]),
            Self::Lock(channel) => put(10, &[&[*channel]]),
            Self::Unlock(channel) => put(11, &[&[*channel]]),
            Self::NoFileChunk => put(15, &[&[0; 8]]),
            Self::Evaluate {
                channel,
                expression,
            } => put(16, &[&[*channel, 0, 0, 0], expression.as_bytes()]),
            Self::Message { flags, text } => {
                put(17, &[&flags.to_le_bytes(), &halves(text.len(), 0), text])
            }
            Self::MacroStarted(channel) => put(18, &[&[*channel]]),
            Self::Invalidate(channel) => put(19, &[&[*channel]]),
            Self::SetVariable {
                channel,
                create,
                name,
                expression,
            } => {
                let head = [
                    *channel,
                    (*create).into(),
                    name.len() as u8,
                    expression.len() as u8,
                ];
                put(20, &[&head, name.as_bytes(), expression.as_bytes()])
            }
            Self::DeleteVariable { channel, name } => {
                put(21, &[&[*channel, name.len() as u8, 0, 0], name.as_bytes()])
            }
            Self::FileExists(yes) => put(22, &[&[(*yes).into()]]),
            Self::FileDeleted(yes) => put(23, &[&[(*yes).into()]]),
            Self::FileOpened { handle, size } => {
                put(24, &[&handle.to_le_bytes(), &size.to_le_bytes()])
            }
            Self::FileRead(Some(data)) => put(25, &[&(data.len() as i32).to_le_bytes(), data]),
            Self::FileRead(None) => put(25, &[&(-1_i32).to_le_bytes()]),
            Self::FileWritten(yes) => put(26, &[&[(*yes).into()]]),
            Self::FileSought(yes) => put(27, &[&[(*yes).into()]]),
            Self::FileTruncated(yes) => put(28, &[&[(*yes).into()]]),
            Self::LastResult { channel, result } => put(29, &[&[*channel, *result]]),
            Self::FileList { entries, end } => {
                let size = entries.iter().map(FileEntry::wire_size).sum::<usize>() as u32;
                put(31, &[&size.to_le_bytes(), &[(*end).into(), 0, 0, 0]]);
                for entry in entries {
                    for number in [entry.size, entry.modified_s] {
                        out.extend(u32::try_from(number).unwrap_or(u32::MAX).to_le_bytes());
                    }
                    out.extend(halves(entry.name.len(), entry.is_folder.into()));
                    out.extend(entry.name.bytes());
                    pad(out);
                }
                31
            }
        }
    }
}

impl JobInfo {
    fn encode(&self, out: &mut Vec<u8>) {
        out.extend((self.name.len() as u16).to_le_bytes());
        out.extend((self.generator.len() as u16).to_le_bytes());
        out.extend((self.filament_mm.len() as u32).to_le_bytes());
        out.extend(self.modified_s.to_le_bytes());
        let heights = [self.layer_height_mm, self.height_mm].map(f32::to_bits);
        let words = [
            self.size,
            self.layers,
            heights[0],
            heights[1],
            self.time_s,
            self.simulated_s,
        ];
        out.extend(words.map(u32::to_le_bytes).as_flattened());
        out.extend(
            self.filament_mm
                .iter()
                .flat_map(|length| length.to_le_bytes()),
        );
        out.extend(self.name.bytes().chain(self.generator.bytes()));
    }
}
