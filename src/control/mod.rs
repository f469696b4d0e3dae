//! The controller makes every decision. It has no I/O and no clock: an event and the time go in, and actions and
//! the time of the next look come out. The daemon, the demo and the back-test all drive this same code.

mod appliance;
mod battery;
mod bookkeeping;
mod event;
mod fault;
mod guard;
mod house;
mod job;
mod kinds;
mod moment;
mod nightly;
mod planning;
mod previews;
mod reloading;
mod request;
mod settings;
mod sharing;
mod state;
mod surplus;
mod switching;
pub mod view;
mod wear;
mod wish;

use std::sync::Arc;

use chrono::TimeDelta;

pub use event::{Action, Event};
pub use job::{Ending, JobOutcome};
pub use planning::{Demand, Manner, PlanInput, Schedule};
pub use request::{Deadline, LoadRequest, Mode, OneOff, Refusal, Request};
pub use settings::{Fuse, Planning, Settings};
pub use state::{Checkpoint, Recalled, State};

use crate::forecast::Forecaster;
use crate::ledger::Ledger;
use crate::model::device::{Command, LoadId, Pace, Reading, Subject};
use crate::model::series::Series;
use crate::model::tariff::{Direction, Market};
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::Price;
use crate::text::excerpt;
use appliance::Appliance;
use battery::HomeBattery;
use bookkeeping::Unsaved;
use moment::Moment;

/// The controller looks at least every quarter-hour. What happened in a longer gap is unknown, and counts as no work:
/// better to heat the water twice than not at all.
const LONGEST_COUNTED_GAP: TimeDelta = TimeDelta::minutes(17);
/// A clock that is set by less leaves the plan in force.
const SMALL_SHIFT: TimeDelta = TimeDelta::seconds(5);

#[derive(Debug)]
pub struct Controller {
    settings: Settings,
    appliances: Vec<Appliance>,
    battery: Option<HomeBattery>,
    house: house::House,
    market: Market,
    forecaster: Forecaster,
    ledger: Ledger,
    schedule: Option<Arc<Schedule>>,
    step: SlotLength,
    replanning: planning::Replanning,
    nightly_at: Option<Time>,
    guard: guard::Guard,
    surplus: surplus::Surplus,
    unsaved: Unsaved,
    /// The time of the last step, which after a restart is that of the last save.
    last_step: Option<Time>,
    wake: Time,
}

impl Controller {
    pub fn new(settings: Settings, recalled: Recalled, now: Time) -> Self {
        let Recalled { mut state, rows, market, forecast } = recalled;
        let appliances = settings.loads.iter().map(|load| {
            Appliance::new(
                load.clone(),
                settings.zone,
                state.loads.remove(&load.id).unwrap_or_default(),
                settings.dry_run,
                now,
            )
        });
        let mut controller = Self {
            appliances: appliances.collect(),
            battery: settings.battery.map(|battery| HomeBattery::new(battery, state.battery, now)),
            house: house::House::new(state.meter_jitters),
            forecaster: bookkeeping::forecaster(&settings, forecast),
            ledger: Ledger::new(bookkeeping::ledger_settings(&settings), state.ledger, rows),
            schedule: None,
            step: step(&settings, &market, now),
            market,
            replanning: Default::default(),
            nightly_at: None,
            guard: Default::default(),
            surplus: Default::default(),
            unsaved: Unsaved::default(),
            last_step: state.saved_at,
            wake: now,
            settings,
        };
        sharing::assign(&mut controller.appliances);
        if let Some(behind) = state.saved_at.map(|saved| now - saved).filter(|gap| *gap < TimeDelta::zero()) {
            controller.shift(behind);
        }
        controller.pretend_in_a_dry_run(now);
        controller
    }

    /// When to send `Event::Wake`, if nothing else has happened by then.
    pub fn wake(&self) -> Time {
        self.wake
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn schedule(&self) -> Option<&Arc<Schedule>> {
        self.schedule.as_ref()
    }

    pub fn handle(&mut self, now: Time, event: Event) -> Vec<Action> {
        if let Event::ClockJumped(by) = event {
            self.shift(by);
            self.appliances.iter_mut().for_each(|appliance| appliance.forget_future_jobs(now));
        }
        let is_new_quarter = self.catch_up(now);
        let mut actions = Vec::new();
        match event {
            Event::Wake | Event::ClockJumped(_) => {}
            Event::Reachable(subjects, is_reachable) => {
                subjects
                    .iter()
                    .for_each(|subject| self.set_reachable(subject, is_reachable || self.settings.dry_run, now));
                let meters =
                    subjects.into_iter().filter(|subject| is_reachable && !matches!(subject, Subject::Load(_)));
                actions = self.send(meters.map(|subject| (subject, Command::Query)));
            }
            Event::Readings { readings, retained } => {
                readings.into_iter().for_each(|(subject, reading)| self.hear(&subject, reading, retained, now));
            }
            Event::Prices(direction, prices) => self.take_prices(direction, &prices, now),
            Event::PvForecast(forecast) => {
                self.forecaster.set_pv_forecast(now, &forecast);
                self.replanning.edition += 1;
            }
            Event::History(history) => self.learn_history(&history),
            Event::SourcesTried => self.replanning.is_ready = true,
            Event::Planned(schedule) => {
                if self.replanning.accept(&schedule) {
                    self.schedule = Some(schedule.into());
                }
            }
            Event::Flush => self.unsaved.state = true,
            Event::Shutdown => {
                actions = self.part(now, |_| true);
                self.unsaved = Unsaved { state: true, forecast: true, is_last: true, ..self.unsaved };
                self.save(now, &mut actions);
                return actions;
            }
        }
        self.decide(now, is_new_quarter, actions)
    }

    /// The request is in the first action's checkpoint, so it can be stored before it is acknowledged.
    pub fn request(&mut self, now: Time, request: Request) -> (Result<(), Refusal>, Vec<Action>) {
        let is_new_quarter = self.catch_up(now);
        let outcome = match request {
            Request::Load(id, request) => match self.appliance_mut(&id) {
                Some(appliance) => {
                    let granted = appliance.grant(&request, now);
                    granted.map_err(|cause| Refusal::Impossible(format!("{} {cause}", appliance.base.load.name)))
                }
                None => {
                    let known: Vec<_> = self.settings.loads.iter().map(|load| load.id.as_str()).collect();
                    Err(Refusal::UnknownLoad { asked: excerpt(id.as_str()), known: known.join(", ") })
                }
            },
            Request::Replan => Ok(()),
            Request::CriticalPeak(event) => {
                event.apply(&mut self.market.critical, now);
                self.prices_changed(now);
                Ok(())
            }
        };
        self.replanning.edition += u64::from(outcome.is_ok());
        (outcome, self.decide(now, is_new_quarter, Vec::new()))
    }

    /// Counts what has happened since the last step. Returns whether a new quarter-hour has begun.
    fn catch_up(&mut self, now: Time) -> bool {
        let last = self.last_step.replace(now).unwrap_or(now);
        if now < last {
            self.shift(now - last);
            self.last_step = Some(now);
        }
        let known = if now - last <= LONGEST_COUNTED_GAP { last.min(now) } else { now };
        for index in 0..self.appliances.len() {
            let delivery = self.appliances[index].count(Span::new(known, now));
            self.book_delivery(&self.appliances[index].base.load.id.clone(), delivery);
        }
        if self.battery.as_ref().is_some_and(HomeBattery::is_steered) && !self.settings.dry_run {
            self.ledger.steer_battery(Span::new(known, now), &bookkeeping::quotes(&self.settings, &self.market));
        }
        let is_new_quarter = SlotLength::Quarter.slot_at(last) != SlotLength::Quarter.slot_at(now);
        self.unsaved.state |= is_new_quarter;
        is_new_quarter
    }

    /// The part of each step that follows its event.
    fn decide(&mut self, now: Time, is_new_quarter: bool, mut actions: Vec<Action>) -> Vec<Action> {
        let (moment, life) = (Moment::new(now, SlotLength::Quarter.slot_at(now).end), self.settings.reading_life);
        self.close_rows(now);
        self.house.expire_readings(&moment, life);
        self.battery.iter_mut().for_each(|battery| battery.update(self.house.grid, life, &moment));
        for appliance in &mut self.appliances {
            appliance.base.is_settled = self.house.is_settled(&moment, life);
            appliance.update(&moment, life, self.step);
            actions.extend(appliance.base.outcomes.drain(..).map(Action::JobClosed));
        }
        actions.extend(self.is_nightly_due(&moment).then_some(Action::RefreshSources));
        let is_replanning = self.replanning.is_due(self.home(), is_new_quarter, &moment);
        let commands = self.switch(is_replanning, &moment);
        actions.extend(self.send(commands));
        if let Some(request) = is_replanning.then(|| self.replanning.draft(self.home(), &moment)).flatten() {
            actions.push(Action::Plan(Box::new(self.replanning.ask(request))));
        }
        self.save(now, &mut actions);
        self.wake = moment.wake();
        actions
    }

    fn home(&self) -> planning::Home<'_> {
        planning::Home {
            settings: &self.settings,
            appliances: &self.appliances,
            battery: self.battery.as_ref(),
            house: &self.house,
            market: &self.market,
            forecaster: &self.forecaster,
            ledger: &self.ledger,
            schedule: self.schedule.as_deref(),
            step: self.step,
        }
    }

    fn appliance(&self, id: &LoadId) -> Option<&Appliance> {
        self.appliances.iter().find(|appliance| appliance.base.load.id == *id)
    }

    fn appliance_mut(&mut self, id: &LoadId) -> Option<&mut Appliance> {
        self.appliances.iter_mut().find(|appliance| appliance.base.load.id == *id)
    }

    fn send(&self, commands: impl IntoIterator<Item = (Subject, Command)>) -> Vec<Action> {
        commands
            .into_iter()
            .filter(|_| !self.settings.dry_run)
            .map(|(subject, command)| Action::Send(subject, command))
            .collect()
    }

    fn is_nightly_due(&mut self, moment: &Moment) -> bool {
        let is_due = self.nightly_at.take_if(|at| moment.reached(*at)).is_some();
        self.replanning.edition += u64::from(is_due);
        self.nightly_at =
            self.nightly_at.or_else(|| self.settings.planning.nightly.next_after(self.settings.zone, moment.now));
        self.nightly_at.inspect(|at| moment.wake_at(*at));
        is_due
    }

    fn hear(&mut self, subject: &Subject, reading: Reading, retained: bool, now: Time) {
        let is_believed = match subject {
            Subject::Load(id) => {
                let reversal = self.appliance_mut(id).and_then(|appliance| appliance.hear(reading, retained, now));
                return self.book_delivery(id, reversal);
            }
            Subject::Battery => {
                self.battery.iter_mut().for_each(|battery| battery.hear(reading, retained, now));
                !retained
            }
            Subject::Grid | Subject::Pv => !retained && self.house.hear(subject, reading, now),
        };
        if is_believed {
            self.book(subject, reading, now);
        }
    }

    fn set_reachable(&mut self, subject: &Subject, is_reachable: bool, now: Time) {
        match subject {
            Subject::Load(id) => {
                self.appliance_mut(id).into_iter().for_each(|it| it.base.switch.set_reachable(is_reachable, now))
            }
            Subject::Battery => self.battery.iter_mut().for_each(|battery| battery.set_reachable(is_reachable, now)),
            Subject::Grid | Subject::Pv => {}
        }
    }

    /// A dry run sends nothing, so it needs no link.
    fn pretend_in_a_dry_run(&mut self, now: Time) {
        if self.settings.dry_run {
            self.settings.subjects().iter().for_each(|subject| self.set_reachable(subject, true, now));
        }
    }

    fn take_prices(&mut self, direction: Direction, prices: &Series<Price>, now: Time) {
        let known = match direction {
            Direction::Import => &mut self.market.import,
            Direction::Export => &mut self.market.export,
        };
        if prices.points().iter().any(|point| known.over(point.span()) != [*point]) {
            known.merge(prices);
            self.prices_changed(now);
        }
    }

    fn prices_changed(&mut self, now: Time) {
        self.market.forget_old(now);
        self.step = step(&self.settings, &self.market, now);
        self.reprice();
        self.replanning.edition += 1;
        self.unsaved = Unsaved { state: true, market: true, ..self.unsaved };
    }

    /// The clock was set: lengths of time stay what they were, and the plan is void.
    fn shift(&mut self, by: TimeDelta) {
        self.last_step = self.last_step.map(|last| last + by);
        self.appliances.iter_mut().for_each(|appliance| appliance.shift(by));
        self.battery.iter_mut().for_each(|battery| battery.shift(by));
        self.house.shift(by);
        if by.abs() > SMALL_SHIFT {
            (self.guard, self.surplus, self.schedule, self.nightly_at) = Default::default();
            self.replanning.forget_request();
        }
    }
}

/// A capacity tariff sees peaks that a longer slot would average away. No slot is shorter than a device can follow.
fn step(settings: &Settings, market: &Market, now: Time) -> SlotLength {
    let tariffs = &settings.tariffs;
    let finest = tariffs.capacity.map_or(SlotLength::Hour, |capacity| capacity.interval);
    let wanted = settings.planning.slot.unwrap_or_else(|| tariffs.own_step(market, now).min(finest));
    let paces = settings.loads.iter().map(|load| load.device.pace).chain(settings.battery.map(|it| it.device.pace));
    let spell = paces.map(Pace::shortest_spell).max().unwrap_or_default();
    let mut lengths = [SlotLength::Quarter, SlotLength::Half].into_iter();
    lengths.find(|length| length.duration() >= spell).unwrap_or(SlotLength::Hour).max(wanted)
}
