//! The controller makes every decision. It has no I/O and no clock: an event and the time go in, and actions and
//! the time of the next look come out. The daemon, the demo and the back-test all drive this same code.

mod appliance;
mod battery;
mod bookkeeping;
mod briefing;
mod budget;
mod caution;
mod decision;
mod event;
mod guard;
mod house;
mod job;
mod moment;
mod nightly;
mod planning;
mod replanning;
mod request;
mod settings;
mod state;
mod surplus;
mod switching;
pub mod view;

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
use crate::model::device::{Command, Reading, Subject};
use crate::model::series::Series;
use crate::model::tariff::{Direction, Market};
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::Price;
use crate::text::excerpt;
use appliance::Appliance;
use bookkeeping::Unsaved;
use moment::Moment;

/// The controller looks at least every quarter-hour. What happened in a longer gap is unknown, and counts as no work:
/// better to heat the water twice than not at all.
const LONGEST_COUNTED_GAP: TimeDelta = TimeDelta::minutes(17);

#[derive(Debug)]
pub struct Controller {
    settings: Settings,
    appliances: Vec<Appliance>,
    house: house::House,
    market: Market,
    forecaster: Forecaster,
    ledger: Ledger,
    schedule: Option<Arc<Schedule>>,
    step: SlotLength,
    replanning: replanning::Replanning,
    guard: guard::Guard,
    surplus: surplus::Surplus,
    battery: battery::BatteryDriver,
    link_up: bool,
    unsaved: Unsaved,
    /// The time of the last step, which after a restart is that of the last save.
    last_step: Option<Time>,
    wake: Time,
}

impl Controller {
    pub fn new(settings: Settings, recalled: Recalled, now: Time) -> Self {
        let Recalled { mut state, rows, market, forecast } = recalled;
        let appliances = settings.loads.iter().map(|load| {
            Appliance::new(load.clone(), state.loads.remove(&load.id).unwrap_or_default(), settings.dry_run)
        });
        let mut controller = Self {
            appliances: appliances.collect(),
            house: Default::default(),
            forecaster: bookkeeping::forecaster(&settings, forecast),
            ledger: Ledger::new(bookkeeping::ledger_settings(&settings), state.ledger, rows),
            schedule: None,
            step: step(&settings, &market, now),
            market,
            replanning: Default::default(),
            guard: Default::default(),
            surplus: Default::default(),
            battery: Default::default(),
            link_up: false,
            unsaved: Unsaved::default(),
            last_step: state.saved_at,
            wake: now,
            settings,
        };
        if let Some(behind) = state.saved_at.map(|saved| now - saved).filter(|gap| *gap < TimeDelta::zero()) {
            controller.shift(behind);
        }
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

    /// For a plan that is made with no devices at hand: the battery counts as being at its reserve.
    pub fn assume_battery_charge(&mut self, now: Time) {
        self.settings.battery.iter().for_each(|battery| self.house.battery_charge.set(battery.reserve, now));
    }

    pub fn handle(&mut self, now: Time, event: Event) -> Vec<Action> {
        if let Event::ClockJumped(by) = event {
            self.shift(by);
            self.appliances.iter_mut().for_each(|appliance| appliance.forget_future_jobs(now));
        }
        let new_quarter = self.catch_up(now);
        let mut actions = Vec::new();
        match event {
            Event::Wake | Event::ClockJumped(_) => {}
            Event::Reachable(_, up) => self.link_changed(up, now, &mut actions),
            Event::Readings { readings, retained } => {
                readings.into_iter().for_each(|(subject, reading)| self.hear(&subject, reading, retained, now));
            }
            Event::Prices(direction, prices) => self.take_prices(direction, &prices, now),
            Event::PvForecast(forecast) => {
                self.forecaster.set_pv_forecast(now, &forecast);
                self.replanning.wanted = true;
            }
            Event::SourcesTried => self.replanning.ready = true,
            Event::Planned(schedule) => {
                if self.replanning.asked_at.take_if(|asked| *asked == schedule.created).is_some() {
                    self.schedule = Some(schedule.into());
                }
            }
            Event::Flush => self.unsaved.state = true,
            Event::Shutdown => {
                self.let_go(now, &mut actions);
                self.unsaved = Unsaved { state: true, forecast: true, ..self.unsaved };
                self.save(now, &mut actions);
                return actions;
            }
        }
        self.settle(now, new_quarter, actions)
    }

    /// The request is in the first action's checkpoint, so it can be stored before it is acknowledged.
    pub fn request(&mut self, now: Time, request: Request) -> (Result<(), Refusal>, Vec<Action>) {
        let new_quarter = self.catch_up(now);
        let outcome = match request {
            Request::Load(id, request) => match self.appliances.iter_mut().find(|appliance| appliance.load.id == id) {
                Some(appliance) => {
                    let granted = appliance.grant(request, now, self.settings.zone);
                    granted.map_err(|cause| Refusal::Impossible(format!("{} {cause}", appliance.load.name)))
                }
                None => {
                    let known: Vec<_> = self.settings.loads.iter().map(|load| load.id.as_str()).collect();
                    Err(Refusal::UnknownLoad { asked: excerpt(id.as_str()), known: known.join(", ") })
                }
            },
            Request::Replan => {
                self.replanning.wanted = true;
                Ok(())
            }
            Request::CriticalPeak(event) => {
                event.apply(&mut self.market.critical, now);
                self.prices_changed(now);
                Ok(())
            }
        };
        (outcome, self.settle(now, new_quarter, Vec::new()))
    }

    /// Takes new settings. Jobs, modes and relays of the loads that remain are not disturbed.
    pub fn reconfigure(&mut self, now: Time, settings: Settings) -> Vec<Action> {
        let new_quarter = self.catch_up(now);
        let mut before = std::mem::take(&mut self.appliances);
        for load in &settings.loads {
            self.appliances.push(match before.iter().position(|appliance| appliance.load.id == load.id) {
                Some(index) => {
                    let mut appliance = before.swap_remove(index);
                    appliance.reconfigure(load.clone(), settings.dry_run);
                    appliance
                }
                None => Appliance::new(load.clone(), Default::default(), settings.dry_run),
            });
        }
        self.forecaster = bookkeeping::forecaster(&settings, self.forecaster.state().clone());
        self.ledger.reconfigure(bookkeeping::ledger_settings(&settings));
        (self.guard, self.surplus, self.replanning.nightly_at) = Default::default();
        self.settings = settings;
        self.prices_changed(now);
        let mut actions = Vec::new();
        // A device may have been swapped for another.
        self.link_changed(self.link_up, now, &mut actions);
        self.settle(now, new_quarter, actions)
    }

    /// Parting commands for the devices that `settings` no longer controls, and for those that are `rewired`.
    /// They go out over the old wiring, before `reconfigure`.
    pub fn part_with(&mut self, now: Time, settings: &Settings, rewired: &[Subject]) -> Vec<Action> {
        let mut commands = Vec::new();
        let stays = |appliance: &Appliance| {
            !settings.dry_run
                && settings.loads.iter().any(|load| load.id == appliance.load.id)
                && !rewired.contains(&Subject::Load(appliance.load.id.clone()))
        };
        for appliance in self.appliances.iter_mut().filter(|appliance| !stays(appliance)) {
            let id = appliance.load.id.clone();
            appliance.part(now, &mut |command| commands.push((Subject::Load(id.clone()), command)));
        }
        if settings.battery.is_none() || settings.dry_run || rewired.contains(&Subject::Battery) {
            commands.extend(self.battery.release().map(|command| (Subject::Battery, command)));
        }
        let mut actions = Vec::new();
        self.send(commands, &mut actions);
        actions
    }

    /// Counts what has happened since the last step. Returns whether a new quarter-hour has begun.
    fn catch_up(&mut self, now: Time) -> bool {
        let last = self.last_step.replace(now).unwrap_or(now);
        if now < last {
            self.shift(now - last);
            self.last_step = Some(now);
        }
        let known = if now - last <= LONGEST_COUNTED_GAP { last.min(now) } else { now };
        self.count_work(Span::new(known, now));
        let new_quarter = SlotLength::Quarter.slot_at(last) != SlotLength::Quarter.slot_at(now);
        self.unsaved.state |= new_quarter;
        new_quarter
    }

    fn settle(&mut self, now: Time, new_quarter: bool, mut actions: Vec<Action>) -> Vec<Action> {
        let moment = Moment::new(now, SlotLength::Quarter.slot_at(now).end);
        let life = self.settings.reading_life;
        self.close_rows(now);
        self.house.expire_readings(&moment, life);
        for appliance in &mut self.appliances {
            appliance.expire_readings(&moment, life);
            appliance.tend_jobs(&moment, self.settings.zone, self.step, &mut |report| {
                actions.push(Action::JobClosed(report))
            });
        }
        self.gather_news();
        self.review_plan(&moment, new_quarter, &mut actions);
        self.switch(&moment, &mut actions);
        self.gather_news();
        self.ask_for_plan(&moment, &mut actions);
        self.save(now, &mut actions);
        self.wake = moment.wake();
        actions
    }

    fn gather_news(&mut self) {
        for news in self.appliances.iter_mut().map(|appliance| std::mem::take(&mut appliance.news)) {
            self.unsaved.state |= news.save;
            self.replanning.wanted |= news.replan;
        }
    }

    fn hear(&mut self, subject: &Subject, reading: Reading, retained: bool, now: Time) {
        if let Subject::Load(id) = subject {
            let about = self.appliances.iter_mut().filter(|appliance| appliance.load.id == *id);
            about.for_each(|appliance| appliance.hear(reading, retained, now));
            return;
        }
        self.house.hear(subject, reading, retained, now);
        let first_charge = matches!(reading, Reading::StateOfCharge(_)) && self.settings.battery.is_some();
        self.replanning.wanted |= first_charge
            && !self.replanning.is_under_way()
            && self.schedule.as_ref().is_some_and(|schedule| !schedule.has_battery);
        if !retained {
            self.book(subject, reading, now);
        }
    }

    fn link_changed(&mut self, up: bool, now: Time, actions: &mut Vec<Action>) {
        self.link_up = up;
        self.appliances.iter_mut().for_each(|appliance| appliance.link_changed(up, now));
        if up {
            self.replanning.wanted = true;
            self.battery = Default::default();
            self.send([Subject::Grid, Subject::Pv, Subject::Battery].map(|subject| (subject, Command::Query)), actions);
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
        self.replanning.wanted = true;
        self.unsaved = Unsaved { state: true, market: true, ..self.unsaved };
    }

    /// The clock was set: lengths of time stay what they were, and the plan is void.
    fn shift(&mut self, by: TimeDelta) {
        self.last_step = self.last_step.map(|last| last + by);
        self.appliances.iter_mut().for_each(|appliance| appliance.shift(by));
        self.house.shift(by);
        if by.abs() > TimeDelta::seconds(5) {
            (self.guard, self.surplus, self.battery) = Default::default();
            self.replanning =
                replanning::Replanning { ready: self.replanning.ready, wanted: true, ..Default::default() };
            self.schedule = None;
        }
    }
}

/// A capacity tariff sees peaks that a longer slot would average away.
fn step(settings: &Settings, market: &Market, now: Time) -> SlotLength {
    let tariffs = &settings.tariffs;
    let finest = tariffs.capacity.map_or(SlotLength::Hour, |capacity| capacity.interval);
    settings.planning.slot.unwrap_or_else(|| tariffs.own_step(market, now).min(finest))
}
