//! `module.NAME`: a virtual device, and how to find it.

use std::collections::BTreeMap;

use serde::Deserialize;
use tactus_abi::sdk::SettingsError;
use uuid::Uuid;

use super::signal::{InputTable, OutputTable};
use super::{MANAGER, Place};

#[derive(Deserialize)]
pub(super) struct Table {
    id: Option<Uuid>,
    address: Option<u8>,
    move_to: Option<u8>,
    tick_hz: Option<u32>,
    #[serde(default)]
    pub(super) inputs: BTreeMap<String, InputTable>,
    #[serde(default)]
    pub(super) outputs: BTreeMap<String, OutputTable>,
}

/// It has an id, an address or both.
pub struct Module {
    pub name: String,
    pub id: Option<Uuid>,
    /// Where it is after boot.
    pub address: Option<u8>,
    pub move_to: Option<u8>,
    pub tick_hz: u32,
    /// `tick_hz` as the system map holds it.
    pub time_division: [u8; 2],
}

impl Module {
    pub(super) fn read(
        place: &Place,
        name: &str,
        table: &Table,
        others: &[Module],
    ) -> Result<Self, SettingsError> {
        if name == MANAGER {
            return Err(place.error("", "this is the name of virtual device 0"));
        }
        if others.len() == usize::from(u8::MAX) {
            return Err(place.error("", "an accessory has at most 255 modules"));
        }
        if table.id.is_none() && table.address.is_none() {
            return Err(place.error("", "needs an `id`, an `address` or both"));
        }
        if table.id.is_some_and(|id| id.is_nil()) {
            return Err(place.error("id", "the nil UUID is the manager's"));
        }
        for (key, address) in [("address", table.address), ("move_to", table.move_to)] {
            let Some(address) = address else { continue };
            place.within(key, address, 1..=u8::MAX)?;
            if let Some(other) = others.iter().find(|other| other.claims(address)) {
                return Err(place.error(key, format!("module `{}` has it too", other.name)));
            }
        }
        let mut twins = others.iter().filter(|other| other.id == table.id);
        if let Some(twin) = twins.find(|twin| twin.address.and(table.address).is_none()) {
            let why = format!(
                "module `{}` has it too, so both need an `address`",
                twin.name
            );
            return Err(place.error("id", why));
        }
        let tick_hz = table.tick_hz.unwrap_or(10_000);
        let why = "must be a number from 1 to 127 times one from 1 to 255";
        Ok(Self {
            name: name.into(),
            id: table.id,
            address: table.address,
            move_to: table.move_to,
            tick_hz,
            time_division: time_division(tick_hz).ok_or_else(|| place.error("tick_hz", why))?,
        })
    }

    /// Whether it has this address, before or after its move.
    pub fn claims(&self, address: u8) -> bool {
        [self.address, self.move_to].contains(&Some(address))
    }
}

fn time_division(tick_hz: u32) -> Option<[u8; 2]> {
    // From 100 frames down first, so that the usual rate gives the value that a module boots with.
    (1..=100_u8).rev().chain(101..=127).find_map(|frames| {
        let ticks = u8::try_from(tick_hz / u32::from(frames)).ok()?;
        let exact = ticks > 0 && u32::from(ticks) * u32::from(frames) == tick_hz;
        exact.then_some([ticks, frames | 0x80])
    })
}
