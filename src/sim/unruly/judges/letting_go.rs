//! Letting go: after an exit, a kill and restart, or a reload that removes or rewires it,
//! no device is left in a forced mode.

use chrono::TimeDelta;

use super::super::world::{World, battery_mode};
use super::{Invariant, Violation};
use crate::model::device::{BatteryMode, Command};
use crate::model::time::{Span, Time};

const PATIENCE: TimeDelta = TimeDelta::minutes(6);
/// Nothing says that a slow battery has missed an order, and it is told again only after this and its pause.
const SLOW_REPEAT: TimeDelta = TimeDelta::minutes(65);

pub struct LettingGo {
    /// Since when each device has been forced by a running daemon that no longer means to.
    forgotten_since: Vec<Option<Time>>,
}

impl LettingGo {
    pub fn new(world: &World) -> Self {
        Self { forgotten_since: vec![None; world.devices.len()] }
    }

    /// An order to the battery that is meant is repeated. A load is let go while a person has taken it over.
    pub fn watch(&mut self, world: &World, span: Span) -> Result<(), Violation> {
        for (index, since) in self.forgotten_since.iter_mut().enumerate() {
            let is_slow_battery = index == world.battery() && world.pace(index).is_slow();
            let slow_repeat = SLOW_REPEAT + world.pace(index).between_writes;
            let is_unwanted = match world.devices[index].taken {
                Some((time, _)) if is_slow_battery => {
                    span.start > time + slow_repeat
                        || battery_mode(world.devices[index].sent) == BatteryMode::SelfConsume
                }
                Some((time, _)) if index == world.battery() => span.start > time + TimeDelta::minutes(5),
                _ => world.is_hands_off(index) && world.sharers(index).count() == 1,
            };
            *since =
                (is_unwanted && world.obeys(index) && is_forced(world, index)).then(|| since.unwrap_or(span.start));
            let patience = if is_slow_battery { slow_repeat } else { PATIENCE + world.cloud(index).obeys_after };
            let holds = since.is_none_or(|since| span.end < since + patience);
            Invariant::LettingGo.holds(holds, span.end, || format!("{:?} was forgotten", world.subject(index)))?;
        }
        Ok(())
    }
}

pub fn check_parted(world: &World, index: usize) -> Result<(), Violation> {
    let holds = !is_forced(world, index) || world.defect(index).is_some();
    Invariant::LettingGo.holds(holds, world.now(), || format!("{:?} was not released", world.subject(index)))
}

/// A plain plug has no logic of its own to go back to, but its timer may be running.
fn is_forced(world: &World, index: usize) -> bool {
    let taken = world.device(index).taken;
    match (world.loads().get(index), taken) {
        (None, _) => battery_mode(taken) != BatteryMode::SelfConsume,
        (Some(load), Some((_, command))) if load.device.sets_current => command != Command::Release,
        (Some(_), Some((_, Command::On { auto_off: Some(_), .. }))) => world.home.appliances()[index].is_on(),
        _ => false,
    }
}
