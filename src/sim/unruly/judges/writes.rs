//! Wear, of a flash or a quota: commands keep to the device's pace, and an order that lapses is renewed in time.

use super::super::script::{Happening, Trouble};
use super::super::world::{World, is_stop};
use super::{Invariant, Violation};
use crate::control::{LoadRequest, Mode};
use crate::model::device::Command;
use crate::model::time::Time;

pub struct Writes {
    /// For each device, when it had its last command.
    written_at: Vec<Option<Time>>,
    /// For each device, the stop that this run of the daemon last gave it, if that was its last command.
    stops: Vec<Option<Command>>,
    /// When the battery last could not have been given an order.
    cut_off_at: Option<Time>,
}

impl Writes {
    pub fn new(world: &World) -> Self {
        Self { written_at: vec![None; world.devices.len()], stops: vec![None; world.devices.len()], cut_off_at: None }
    }

    pub fn watch(&mut self, world: &World, until: Time) {
        self.cut_off_at = if world.obeys(world.battery()) { self.cut_off_at } else { Some(until) };
    }

    pub fn hear_of(&mut self, world: &World, happening: &Happening) {
        match *happening {
            // A person's start goes at once, and a device that comes back into the configuration is a new one.
            Happening::Ask(
                index,
                LoadRequest::RunNow | LoadRequest::FastCharge(_) | LoadRequest::Mode(Mode::On, _),
            )
            | Happening::Ends(Trouble::Removed(index) | Trouble::Rewired(index)) => {
                self.written_at[world.device_index(index)] = None
            }
            Happening::Begins(Trouble::Killed | Trouble::Stopped | Trouble::Removed(_) | Trouble::Rewired(_))
            | Happening::Ends(Trouble::Stopped) => self.stops.fill(None),
            _ => {}
        }
    }

    pub fn check(&mut self, world: &World, device: usize, command: Command) -> Result<(), Violation> {
        let (now, pace) = (world.now(), world.pace(device));
        let last_stop = std::mem::replace(&mut self.stops[device], Some(command).filter(|it| is_stop(*it)));
        let pause = match is_stop(command) {
            true if last_stop == Some(command) => pace.between_writes.min(pace.confirms_within),
            true => Default::default(),
            false => pace.between_writes,
        };
        let last = self.written_at[device].replace(now);
        Invariant::Wear.holds(last.is_none_or(|last| now >= last + pause), now, || {
            format!("{:?} got {command:.2?} too soon after {last:?}", world.subject(device))
        })
    }

    /// The battery forgets its order just now.
    pub fn check_lapse(&self, world: &World) -> Result<(), Violation> {
        let (battery, cloud) = (&world.devices[world.battery()], world.cloud(world.battery()));
        let was_cut_off = self.cut_off_at >= battery.taken.map(|(taken, _)| taken - cloud.round_trip());
        let is_meant = battery.sent.is_some_and(|(_, command)| !is_stop(command));
        Invariant::Wear.holds(was_cut_off || !is_meant, world.now(), || "the battery's order lapsed".to_owned())
    }
}
