//! The declarations of version 1.0. Plugin binaries depend on them, so this file never changes.

// Raised by the code that `#[sabi_trait]` generates, and by types that are only described.
#![allow(dead_code, non_local_definitions, clippy::undocumented_unsafe_blocks)]

use abi_stable::std_types::*;
use abi_stable::{RMut, StableAbi, sabi_trait};

const MAX_MOTORS: usize = 8;

#[repr(C)]
#[derive(StableAbi)]
pub struct Segment {
    pub position: [i64; MAX_MOTORS],
    pub velocity: [i64; MAX_MOTORS],
    pub duration_ns: u32,
    pub power: f32,
    pub line: u32,
    pub rapid: bool,
}

#[repr(transparent)]
#[derive(StableAbi)]
pub struct FaultKind(pub u32);

#[repr(C)]
#[derive(StableAbi)]
pub struct Fault {
    pub kind: FaultKind,
    pub message: RCowStr<'static>,
    pub port_error: ROption<PortError>,
    pub motor: ROption<u8>,
    pub steps_off: ROption<i64>,
}

#[sabi_trait]
pub trait Clock: Send + Sync + Clone {
    fn now_ns(&self) -> u64;
    #[sabi(last_prefix_field)]
    fn sleep_until(&self, time_ns: u64);
}

pub type ClockBox = Clock_TO<'static, RBox<()>>;

#[repr(transparent)]
#[derive(StableAbi)]
pub struct PortError(pub i32);

pub type PortResult<T> = RResult<T, PortError>;

#[sabi_trait]
pub trait Spi: Send {
    #[sabi(last_prefix_field)]
    fn transfer(
        &mut self,
        hz: u32,
        sent: RSlice<'_, u8>,
        received: RSliceMut<'_, u8>,
    ) -> PortResult<()>;
}

pub type SpiBox = Spi_TO<'static, RBox<()>>;

#[repr(C)]
#[derive(StableAbi)]
pub struct Edge {
    pub time_ns: u64,
    pub level: bool,
}

#[sabi_trait]
pub trait InputPin: Send {
    fn level(&mut self) -> PortResult<bool>;
    #[sabi(last_prefix_field)]
    fn next_edge(&mut self, timeout_ns: u64) -> PortResult<ROption<Edge>>;
}

pub type InputPinBox = InputPin_TO<'static, RBox<()>>;

#[sabi_trait]
pub trait OutputPin: Send {
    #[sabi(last_prefix_field)]
    fn set(&mut self, level: bool) -> PortResult<()>;
}

pub type OutputPinBox = OutputPin_TO<'static, RBox<()>>;

#[sabi_trait]
pub trait I2c: Send {
    #[sabi(last_prefix_field)]
    fn transfer(
        &mut self,
        address: u8,
        sent: RSlice<'_, u8>,
        received: RSliceMut<'_, u8>,
    ) -> PortResult<()>;
}

pub type I2cBox = I2c_TO<'static, RBox<()>>;

#[sabi_trait]
pub trait Serial: Send {
    fn write(&mut self, bytes: RSlice<'_, u8>) -> PortResult<()>;
    fn read(&mut self, buffer: RSliceMut<'_, u8>, timeout_ns: u64) -> PortResult<usize>;
    #[sabi(last_prefix_field)]
    fn discard_unsent(&mut self) -> PortResult<()>;
}

pub type SerialBox = Serial_TO<'static, RBox<()>>;

#[repr(transparent)]
#[derive(StableAbi)]
pub struct PortKind(pub u32);

#[repr(transparent)]
#[derive(StableAbi)]
pub struct PortOption(pub u32);

#[repr(C)]
#[derive(StableAbi)]
pub struct PortSpec {
    pub name: RString,
    pub kind: PortKind,
    pub path: RString,
    pub options: RVec<Tuple2<PortOption, u32>>,
}

#[repr(u8)]
#[derive(StableAbi)]
pub enum Port {
    Spi(SpiBox),
    I2c(I2cBox),
    Serial(SerialBox),
    InputPin(InputPinBox),
    OutputPin(OutputPinBox),
}

#[repr(u8)]
#[derive(StableAbi)]
pub enum ValueKind {
    Bool,
    Integer,
    Float,
}

#[repr(u8)]
#[derive(StableAbi)]
pub enum Value {
    Bool(bool),
    Integer(i64),
    Float(f64),
}

#[repr(transparent)]
#[derive(StableAbi)]
pub struct InputId(pub usize);

#[repr(transparent)]
#[derive(StableAbi)]
pub struct OutputId(pub usize);

#[repr(C)]
#[derive(StableAbi)]
pub struct InputSpec {
    pub name: RString,
    pub kind: ValueKind,
    pub max_age_ns: u64,
}

#[repr(C)]
#[derive(StableAbi)]
pub struct OutputSpec {
    pub name: RString,
    pub kind: ValueKind,
    pub safe: ROption<Value>,
    pub min: f64,
    pub max: f64,
}

#[repr(C)]
#[derive(StableAbi)]
pub struct Change {
    pub output: OutputId,
    pub value: Value,
    pub sequence: u64,
}

#[repr(C)]
#[derive(StableAbi)]
pub struct SettingsError {
    pub file: RString,
    pub line: usize,
    pub message: RString,
}

#[repr(C)]
#[derive(StableAbi)]
pub struct Settings {
    file: RString,
    text: RString,
    table: RVec<RString>,
    hidden: RVec<RString>,
}

#[repr(C)]
#[derive(StableAbi)]
pub struct DriveStatus {
    pub room: u32,
    pub executed: u64,
    pub next_start_ns: ROption<u64>,
    pub margin_ns: ROption<u64>,
    pub next_poll_ns: ROption<u64>,
}

#[sabi_trait]
pub trait Drive: Send {
    fn connect(&mut self) -> RResult<(), Fault>;
    fn set_enabled(&mut self, enabled: bool) -> RResult<(), Fault>;
    fn poll(&mut self) -> RResult<DriveStatus, Fault>;
    fn push(&mut self, segment: &Segment) -> RResult<(), Fault>;
    fn verify(&mut self) -> RResult<(), Fault>;
    fn halt(&mut self) -> RResult<(), Fault>;
    fn set_in_job(&mut self, _in_job: bool) -> RResult<(), Fault>;
    fn homing_motors(&mut self) -> u32;
    fn start_homing(&mut self) -> RResult<(), Fault>;
    #[sabi(last_prefix_field)]
    fn poll_homing(&mut self) -> RResult<bool, Fault>;
}

pub type DriveBox = Drive_TO<'static, RBox<()>>;

pub type DriveMut<'a> = Drive_TO<'a, RMut<'a, ()>>;

#[repr(transparent)]
#[derive(StableAbi)]
pub struct RequestId(pub u64);

#[repr(transparent)]
#[derive(StableAbi)]
pub struct ControllerState(pub u32);

#[repr(C)]
#[derive(StableAbi)]
pub struct ControllerStatus {
    pub state: ControllerState,
    pub axes: [u8; MAX_MOTORS],
    pub position_mm: [f64; MAX_MOTORS],
    pub position_known: bool,
    pub power: f32,
    pub line: u64,
}

#[sabi_trait]
pub trait JobText: Send {
    fn name(&self) -> RStr<'_>;
    fn size(&self) -> u64;
    #[sabi(last_prefix_field)]
    fn read_at(&mut self, offset: u64, buffer: RSliceMut<'_, u8>) -> PortResult<usize>;
}

pub type JobTextBox = JobText_TO<'static, RBox<()>>;

#[sabi_trait]
pub trait Controller: Send {
    fn status(&mut self) -> RResult<ControllerStatus, Fault>;
    fn run(&mut self, request: RequestId, job: JobTextBox) -> RResult<(), Fault>;
    fn send(&mut self, request: RequestId, line: RStr<'_>) -> RResult<(), Fault>;
    fn hold(&mut self) -> RResult<(), Fault>;
    fn resume(&mut self) -> RResult<(), Fault>;
    fn stop(&mut self) -> RResult<(), Fault>;
    #[sabi(last_prefix_field)]
    fn estop(&mut self) -> RResult<(), Fault>;
}

pub type ControllerMut<'a> = Controller_TO<'a, RMut<'a, ()>>;

#[repr(u8)]
#[derive(StableAbi)]
pub enum WireChange {
    Send(RString, RVec<u8>),
    Echo(RString, u8),
    Level(RString, bool),
}

#[repr(C)]
#[derive(StableAbi)]
pub struct Wires {
    pub now_ns: u64,
    pub changes: RVec<WireChange>,
}

#[sabi_trait]
pub trait Model: Send {
    fn next_event_ns(&mut self) -> RResult<ROption<u64>, Fault>;
    fn advance(&mut self, wires: &mut Wires) -> RResult<(), Fault>;
    fn opened(&mut self, wires: &mut Wires, port: RStr<'_>) -> RResult<(), Fault>;
    fn serial(&mut self, wires: &mut Wires, port: RStr<'_>, byte: u8) -> RResult<(), Fault>;
    fn spi(
        &mut self,
        wires: &mut Wires,
        port: RStr<'_>,
        sent: RSlice<'_, u8>,
        reply: RSliceMut<'_, u8>,
    ) -> RResult<(), Fault>;
    fn i2c(
        &mut self,
        wires: &mut Wires,
        port: RStr<'_>,
        address: u8,
        sent: RSlice<'_, u8>,
        reply: RSliceMut<'_, u8>,
    ) -> RResult<bool, Fault>;
    fn pin(&mut self, wires: &mut Wires, port: RStr<'_>, level: bool) -> RResult<(), Fault>;
    fn get(&mut self, name: RStr<'_>) -> RResult<ROption<Value>, Fault>;
    #[sabi(last_prefix_field)]
    fn set(&mut self, wires: &mut Wires, name: RStr<'_>, value: Value) -> RResult<bool, Fault>;
}

pub type ModelBox = Model_TO<'static, RBox<()>>;

#[repr(u8)]
#[derive(StableAbi)]
pub enum Level {
    Debug,
    Info,
    Warning,
    Error,
}

#[sabi_trait]
pub trait Host: Send {
    fn clock(&mut self) -> ClockBox;
    fn open(&mut self, port: RStr<'_>) -> RResult<Port, Fault>;
    fn log(&mut self, level: Level, message: RStr<'_>);
    fn publish(&mut self, input: InputId, value: Value);
    fn delivered(&mut self, change: Change);
    #[sabi(last_prefix_field)]
    fn answer(&mut self, request: RequestId, outcome: RResult<RStr<'_>, RStr<'_>>);
}

pub type HostBox = Host_TO<'static, RBox<()>>;

#[repr(transparent)]
#[derive(Clone, Copy, StableAbi)]
pub struct Role(pub u32);

#[repr(C)]
#[derive(StableAbi)]
#[sabi(kind(Prefix(prefix_ref = PluginRef)), missing_field(option))]
pub struct PluginRoot {
    pub name: RStr<'static>,
    pub version: RStr<'static>,
    pub role: Role,
    #[sabi(last_prefix_field)]
    pub create: extern "C" fn(&Settings) -> RResult<InstanceBox, SettingsError>,
}

#[sabi_trait]
pub trait Instance: Send {
    fn ports(&self) -> RSlice<'_, PortSpec>;
    fn inputs(&self) -> RSlice<'_, InputSpec>;
    fn outputs(&self) -> RSlice<'_, OutputSpec>;
    fn max_call_ns(&self) -> u64;
    fn model(&mut self) -> RResult<ROption<ModelBox>, SettingsError>;
    #[sabi(last_prefix_field)]
    fn open(&mut self, host: HostBox) -> RResult<DriverBox, Fault>;
}

pub type InstanceBox = Instance_TO<'static, RBox<()>>;

#[sabi_trait]
pub trait Driver: Send {
    fn set_output(&mut self, change: Change) -> RResult<(), Fault>;
    fn service(&mut self, wait_ns: u64) -> RResult<(), Fault>;
    fn safe_state(&mut self) -> RResult<(), Fault>;
    fn drive(&mut self) -> ROption<DriveMut<'_>>;
    #[sabi(last_prefix_field)]
    fn controller(&mut self) -> ROption<ControllerMut<'_>>;
}

pub type DriverBox = Driver_TO<'static, RBox<()>>;
