//! From each load's wish to the commands that go out: sun, then room, then the fuse.

use super::Controller;
use super::appliance::Surroundings;
use super::battery::{self, Situation};
use super::budget;
use super::decision::{Decision, Why};
use super::event::Action;
use super::moment::Moment;
use crate::model::device::{Command, Subject};
use crate::model::time::Time;
use crate::model::units::{Kw, Price};

impl Controller {
    pub(super) fn switch(&mut self, moment: &Moment, actions: &mut Vec<Action>) {
        let now = moment.now;
        let mut wishes = self.wishes(moment);
        let exported = self.exported(now);
        if let Some(schedule) = &self.schedule {
            self.surplus.follow(&self.appliances, &mut wishes, exported, schedule, moment);
        }
        budget::share(&self.appliances, &mut wishes, self.expected_room(now), now);
        let battery = self.battery.part(self.settings.battery.as_ref(), &self.house);
        let room = (!self.settings.dry_run)
            .then(|| {
                self.guard.restrain(&self.appliances, &mut wishes, (&self.house, battery), self.settings.fuse, moment)
            })
            .flatten();

        let reachable = self.link_up || self.settings.dry_run;
        let mut commands = Vec::new();
        for (appliance, wish) in self.appliances.iter_mut().zip(wishes) {
            appliance.decision = wish;
            if reachable && !appliance.load.is_fixed() {
                let (id, starts) = (appliance.load.id.clone(), appliance.decision.runs());
                if starts && appliance.load.cycle().is_some() {
                    appliance.start_cycle(now);
                }
                let mut send = |command| commands.push((Subject::Load(id.clone()), command));
                appliance.drive(moment, self.settings.reading_life, &mut send);
            }
            appliance.await_completion(moment);
        }
        if reachable {
            commands.extend(self.drive_battery(room, moment).map(|command| (Subject::Battery, command)));
        }
        // What makes room goes out before what takes it.
        commands.sort_by_key(|(_, command)| matches!(command, Command::On { .. }));
        self.send(commands, actions);
    }

    /// Leaves every device in its safe state.
    pub(super) fn let_go(&mut self, now: Time, actions: &mut Vec<Action>) {
        if !self.link_up {
            return;
        }
        let mut commands = Vec::from_iter(self.battery.release().map(|command| (Subject::Battery, command)));
        for appliance in &mut self.appliances {
            let id = appliance.load.id.clone();
            appliance.part(now, &mut |command| commands.push((Subject::Load(id.clone()), command)));
        }
        self.send(commands, actions);
    }

    pub(super) fn send(&self, commands: impl IntoIterator<Item = (Subject, Command)>, actions: &mut Vec<Action>) {
        if !self.settings.dry_run {
            actions.extend(commands.into_iter().map(|(subject, command)| Action::Send(subject, command)));
        }
    }

    pub(super) fn is_meter_lost(&self, moment: &Moment) -> bool {
        self.settings.metering.grid_power && self.house.is_meter_silent(moment, self.settings.reading_life)
    }

    fn wishes(&self, moment: &Moment) -> Vec<Decision> {
        let around = Surroundings {
            schedule: self.schedule.as_deref(),
            replanning: self.replanning.is_under_way(),
            meter_lost: self.is_meter_lost(moment),
            step: self.step,
            leader: None,
        };
        let leader = |id| self.appliances.iter().find(|other| Some(&other.load.id) == id);
        let wishes = self.appliances.iter().map(|appliance| {
            appliance.wish(moment, Surroundings { leader: leader(appliance.load.after.as_ref()), ..around })
        });
        wishes.collect()
    }

    /// With a meter the guard knows the rest of the house better than a forecast does.
    fn expected_room(&self, now: Time) -> Option<Kw> {
        let limit = self.settings.fuse.import_limit?;
        let planned = self.schedule.as_ref().and_then(|schedule| schedule.slot_at(now)?.room);
        Some(match planned {
            _ if self.house.grid.get().is_some() && !self.settings.dry_run => {
                planned.map_or(limit, |room| room.max(limit))
            }
            Some(room) => room,
            None => limit - self.forecaster.outlook(now, self.step.slot_at(now)).base,
        })
    }

    /// The sun that nothing in the house uses. The battery has first call on it, and what it gives is no surplus.
    fn exported(&self, now: Time) -> Option<Kw> {
        self.settings.pv.as_ref().filter(|_| !self.settings.dry_run)?;
        let exported = self.house.battery.get().unwrap_or_default().min(Kw::ZERO) - self.house.grid.get()?;
        // An inverter that curtails at a negative price hides its surplus from the meter.
        let slot = self.schedule.as_ref()?.slot_at(now).filter(|slot| slot.export.price < Price::ZERO);
        let curtailed =
            slot.zip(self.house.pv.get()).filter(|_| exported.abs() < Kw(0.2)).map(|(slot, pv)| slot.outlook.pv - pv);
        Some(exported + curtailed.unwrap_or_default().max(Kw::ZERO))
    }

    fn drive_battery(&mut self, room: Option<Kw>, moment: &Moment) -> Option<Command> {
        let now = moment.now;
        let wanted = self.settings.battery.as_ref().zip(self.schedule.as_deref()).and_then(|(battery, schedule)| {
            let unplanned_car = self.appliances.iter().any(|appliance| {
                let foreseen = appliance.decision.why != Why::Sun && schedule.is_running(&appliance.load.id, now);
                appliance.load.car().is_some() && (appliance.decision.runs() || appliance.is_drawing()) && !foreseen
            });
            // Unmeasured, the room is what the plan left, less whatever runs beyond it.
            let running: Kw = self.appliances.iter().map(|appliance| appliance.decision.power).sum();
            let room = room.or_else(|| self.expected_room(now).map(|room| room - running + budget::SLACK));
            battery::wanted(battery, &self.house, schedule, Situation { room, unplanned_car }, now)
        });
        let lapse = self.settings.battery.as_ref().and_then(|battery| battery.device.pace.lapses_after);
        self.battery.drive(wanted, lapse.map_or(chrono::TimeDelta::days(1), |lapse| lapse / 2), moment)
    }
}
