//! Taking new settings, and letting go of devices.

use super::appliance::Appliance;
use super::battery::HomeBattery;
use super::event::Action;
use super::settings::Settings;
use super::{Controller, bookkeeping, sharing};
use crate::model::device::Subject;
use crate::model::time::Time;

impl Controller {
    /// Parting commands for the devices that `settings` no longer controls, and for those that are `rewired`.
    /// They go out over the old wiring, before `reconfigure`.
    pub fn part_with(&mut self, now: Time, settings: &Settings, rewired: &[Subject]) -> Vec<Action> {
        self.catch_up(now);
        let is_switched = |subject: &Subject| match subject {
            Subject::Load(id) => settings.loads.iter().any(|load| load.id == *id && !load.is_fixed()),
            _ => settings.battery.is_some(),
        };
        let actions = self.part(now, |subject| settings.dry_run || !is_switched(subject) || rewired.contains(subject));
        for subject in rewired {
            match subject {
                Subject::Load(id) => {
                    self.appliance_mut(id).into_iter().for_each(|appliance| appliance.forget_device(now))
                }
                Subject::Battery => self.battery.iter_mut().for_each(HomeBattery::forget_device),
                Subject::Grid => self.house.forget_meter(),
                Subject::Pv => {}
            }
        }
        actions
    }

    /// Jobs, modes and relays of the loads that remain are not disturbed. A device that is new can be reached once
    /// its link says so.
    pub fn reconfigure(&mut self, now: Time, settings: Settings) -> Vec<Action> {
        let is_new_quarter = self.catch_up(now);
        let position = |id| self.appliances.iter().position(|appliance| appliance.base.load.id == id);
        let positions: Vec<Option<usize>> = settings.loads.iter().map(|load| position(load.id.clone())).collect();
        self.guard.rearrange(positions.iter().copied().chain([Some(self.appliances.len())]));
        let mut before: Vec<Option<Appliance>> = self.appliances.drain(..).map(Some).collect();
        for (load, position) in settings.loads.iter().zip(positions) {
            let mut known = position.and_then(|position| before[position].take());
            known
                .iter_mut()
                .for_each(|appliance| appliance.reconfigure(load.clone(), settings.zone, settings.dry_run, now));
            self.appliances.push(known.unwrap_or_else(|| {
                Appliance::new(load.clone(), settings.zone, Default::default(), settings.dry_run, now)
            }));
        }
        sharing::assign(&mut self.appliances);
        self.battery = settings.battery.map(|battery| match self.battery.take() {
            Some(known) => known.with_settings(battery),
            None => HomeBattery::new(battery, Default::default(), now),
        });
        self.forecaster = bookkeeping::forecaster(&settings, self.forecaster.state().clone());
        self.ledger.reconfigure(bookkeeping::ledger_settings(&settings));
        (self.surplus, self.nightly_at, self.settings) = (Default::default(), None, settings);
        self.pretend_in_a_dry_run(now);
        self.prices_changed(now);
        self.decide(now, is_new_quarter, Vec::new())
    }

    /// Leaves the chosen devices in their safe states.
    pub(super) fn part(&mut self, now: Time, is_chosen: impl Fn(&Subject) -> bool) -> Vec<Action> {
        let battery =
            self.battery.as_mut().filter(|_| is_chosen(&Subject::Battery)).and_then(|battery| battery.part(now));
        let mut commands = Vec::from_iter(battery.map(|command| (Subject::Battery, command)));
        for appliance in &mut self.appliances {
            let subject = Subject::Load(appliance.base.load.id.clone());
            if is_chosen(&subject) {
                commands.extend(appliance.part(now).into_iter().map(|command| (subject.clone(), command)));
            }
        }
        self.send(commands)
    }
}
