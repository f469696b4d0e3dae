//! What is wrong, and what to do about it. A fault is derived from the state, so it clears by itself.

use chrono::TimeDelta;

use super::Fault;
use crate::control::Controller;
use crate::control::appliance::Appliance;
use crate::control::moment::Moment;
use crate::control::planning::Schedule;
use crate::model::load::{Load, LoadKind};
use crate::model::time::Time;
use crate::model::words;

const MISS_SHOWN_FOR: TimeDelta = TimeDelta::days(1);
/// No programme overruns its estimate by this much.
const ENDLESS_AFTER: TimeDelta = TimeDelta::hours(6);

impl Controller {
    pub fn faults(&self, now: Time) -> Vec<Fault> {
        let moment = &Moment::new(now, now);
        let mut faults = Vec::new();
        if self.is_meter_lost(moment) {
            faults.push(Fault::general(
                "meter_silent",
                "The grid meter is silent, so the fuse guard and following the sun are off; check the meter.",
            ));
        }
        if self.settings.battery.is_some()
            && self.house.battery_charge.get().is_none()
            && self.house.is_settled(moment, self.settings.reading_life)
        {
            faults.push(Fault::general(
                "battery_charge_unknown",
                "The battery's charge is unknown, so it is left to its own logic; check its topics.",
            ));
        }
        if let Some(Err(cause)) = self.schedule.as_ref().map(|schedule| &schedule.solved) {
            faults.push(Fault::general(
                "no_plan",
                format!("No plan could be made, so jobs run just before their deadlines: {cause}"),
            ));
        }
        for appliance in &self.appliances {
            let about = |message| Fault { code: "load".to_owned(), load: Some(appliance.load.id.clone()), message };
            faults.extend(self.troubles(appliance, moment).into_iter().map(about));
        }
        faults
    }

    fn troubles(&self, appliance: &Appliance, moment: &Moment) -> Vec<String> {
        let (name, now) = (&appliance.load.name, moment.now);
        let mut troubles = Vec::new();
        if appliance.relay.online == Some(false) {
            troubles.push(format!("{name} is offline; check its power and its network."));
        } else if appliance.relay.fault && self.link_up {
            troubles.push(format!("{name} does not confirm its commands; check the device and its topics."));
        }
        if appliance.load.car().is_some() && appliance.takes_nothing(moment) {
            troubles.push(format!(
                "{name} takes no power though the charger is on; check the cable and the car's own timer."
            ));
        }
        let is_timed = matches!(appliance.load.kind, LoadKind::Interruptible { .. } | LoadKind::Tank(_));
        if is_timed && appliance.takes_nothing(moment) && !appliance.senses.satisfied {
            troubles.push(format!("{name} is on but draws no power; check its own switch and its thermostat."));
        }
        let ran = appliance.running_cycle().and_then(|job| job.cycle.as_ref()).map(|run| run.ran);
        if let Some((ran, cycle)) = ran.zip(appliance.load.cycle()).filter(|_| appliance.senses.power.get().is_some())
            && ran > cycle.run + ENDLESS_AFTER
        {
            let idle = cycle.idle_power.watts();
            troubles.push(format!("{name} never draws under {idle:.0} W, so its cycle does not end; raise idle_w."));
        }
        if let Some(job) = appliance.last_missed().filter(|job| (now - job.span.end).abs() < MISS_SHOWN_FOR) {
            let deadline = words::clock(self.settings.zone, job.span.end, now);
            troubles.push(format!("{name} was {:.1} kWh short at {deadline}.", job.remaining().0));
        }
        let shortfalls = self.schedule.iter().flat_map(|schedule| self.shortfalls(&appliance.load, schedule, now));
        troubles.extend(shortfalls.filter(|(deadline, _)| *deadline > now).map(|(_, words)| words));
        troubles
    }

    /// With the deadline of each.
    pub(super) fn shortfalls<'a>(
        &self,
        load: &'a Load,
        schedule: &'a Schedule,
        now: Time,
    ) -> impl Iterator<Item = (Time, String)> {
        schedule.jobs_of(&load.id).filter_map(|job| job.shortfall.as_ref()).map(move |shortfall| {
            let amount = match load.car() {
                Some(_) => format!("{:.1} kWh", shortfall.missing.0),
                None => words::duration(shortfall.missing / load.power),
            };
            let deadline = words::clock(self.settings.zone, shortfall.deadline, now);
            (shortfall.deadline, format!("{} will be {amount} short at {deadline}: {}.", load.name, shortfall.cause))
        })
    }
}
