//! Wear: people aside, no relay or battery mode changes more than 6 times in an hour or 40 in a day,
//! and minimum times hold.

use chrono::TimeDelta;

use super::super::script::Trouble;
use super::super::world::{World, battery_mode};
use super::{Invariant, Violation};
use crate::model::device::Command;
use crate::model::time::Time;

const LIMITS: [(TimeDelta, usize); 2] = [(TimeDelta::hours(1), 6), (TimeDelta::days(1), 40)];
/// Commands do not all take equally long to arrive.
const JITTER: TimeDelta = TimeDelta::seconds(5);

pub struct Wear {
    /// For each device, when a command that no person asked for changed it.
    changes: Vec<Vec<Time>>,
    /// For each relay, its position and each time that it moved, whoever moved it.
    moves: Vec<(bool, Vec<Time>)>,
    /// For each device, whether it has missed a command and has no way to say so.
    is_behind: Vec<bool>,
}

impl Wear {
    pub fn new(world: &World) -> Self {
        let moves = world.home.appliances().iter().map(|appliance| (appliance.is_on(), Vec::new())).collect();
        Self { changes: vec![Vec::new(); world.devices.len()], moves, is_behind: vec![false; world.devices.len()] }
    }

    pub fn watch(&mut self, world: &World) {
        // A device that is taken out of the configuration comes back as a new one.
        for (index, changes) in self.changes.iter_mut().enumerate() {
            changes.retain(|_| !world.has(Trouble::Removed(index)) && !world.has(Trouble::Rewired(index)));
        }
        for (index, load) in world.loads().iter().enumerate().filter(|(index, _)| !world.obeys(*index)) {
            let told = world.device(index).sent.map(|(_, command)| command.is_start());
            self.is_behind[index] =
                !load.device.reports_switch && told == Some(!world.home.appliances()[index].is_on());
        }
        for (appliance, (is_on, times)) in world.home.appliances().iter().zip(&mut self.moves) {
            if std::mem::replace(is_on, appliance.is_on()) != *is_on {
                times.push(world.now());
            }
        }
    }

    /// The relay is off, and may not start: its minimum off time runs, or a start and a stop would pass a limit.
    pub fn must_rest(&self, world: &World, index: usize) -> bool {
        let (is_on, times) = &self.moves[index];
        let is_worn = LIMITS.iter().any(|(period, most)| count(times, world.now() - *period) + 2 > *most);
        !is_on && (is_worn || count(times, world.now() - world.loads()[index].min_off) > 0)
    }

    pub fn check(
        &mut self,
        world: &World,
        index: usize,
        command: Command,
        is_overloaded: bool,
    ) -> Result<(), Violation> {
        let (now, device) = (world.now(), world.device(index));
        let is_change = match world.home.appliances().get(index) {
            Some(appliance) => {
                if appliance.is_on() {
                    command == Command::Off
                } else {
                    command.is_start()
                }
            }
            None => battery_mode(device.taken) != battery_mode(Some((now, command))),
        };
        // The controller has counted that change when it first ordered it.
        let is_catching_up = std::mem::take(&mut self.is_behind[index]);
        if !is_change
            || is_catching_up
            || device.was_by_hand(world.last(TimeDelta::minutes(1) + world.cloud(index).obeys_after))
        {
            return Ok(());
        }
        let changes = &mut self.changes[world.device_index(index)];
        let last = changes.last().copied();
        changes.push(now);
        for (period, most) in LIMITS {
            let count = count(changes, now - period + JITTER);
            Invariant::Wear.holds(count <= most, now, || {
                format!("{:?} changed {count} times in {period}", world.subject(index))
            })?;
        }
        let Some(load) = world.loads().get(index) else { return Ok(()) };
        let least = match command {
            Command::Off if is_overloaded => TimeDelta::zero(),
            Command::Off => load.min_on,
            _ => load.min_off,
        };
        // A move that the device made by itself starts no minimum time.
        let since = last.filter(|last| self.moves[index].1.last() == Some(last));
        let holds = since.is_none_or(|since| now + JITTER >= since + least);
        Invariant::Wear.holds(holds, now, || format!("{} got {command:?} within its minimum time", load.id))
    }
}

fn count(times: &[Time], after: Time) -> usize {
    times.iter().rev().take_while(|time| **time > after).count()
}
