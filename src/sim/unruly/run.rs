//! One week of the real controller in an unruly home, with the judges looking on.

use std::collections::{BTreeMap, VecDeque};

use chrono::TimeDelta;

use super::household::{Household, week};
use super::judges::{Judges, Violation};
use super::reports::{Report, Reporter};
use super::script::{self, Defect, Happening, Trouble};
use super::timeline::Timeline;
use super::world::World;
use crate::control::{Action, Controller, Event, LoadRequest, Mode, Recalled, Request, Settings};
use crate::model::device::{Command, Reading, Subject};
use crate::model::tariff::Direction;
use crate::model::time::{Span, Time};
use crate::planner::Stop;
use crate::sim::home::Act;
use crate::sim::rig::Disk;

const PLANNING: TimeDelta = TimeDelta::seconds(1);
/// Parting commands have arrived by then.
const PARTING: TimeDelta = TimeDelta::seconds(3);
const FAULTS_READ_EVERY: TimeDelta = TimeDelta::minutes(5);

/// Changes what the controller does, to show that a judge notices.
pub type Sabotage = fn(Vec<Action>) -> Vec<Action>;

enum Post {
    Command(usize, Command),
    Event(Event),
    /// With the time at which the meter was read.
    Meter(Time, Event),
    Parted(usize),
}

pub struct Run {
    world: World,
    judges: Judges,
    reporter: Reporter,
    controller: Controller,
    disk: Disk,
    script: VecDeque<(Time, Happening)>,
    /// By arrival, and then in the order of sending.
    under_way: BTreeMap<(Time, usize), Post>,
    posted: usize,
    next_fault_reading: Time,
    sabotage: Sabotage,
    /// The first that was found in a command on its way out.
    violation: Option<Violation>,
    pub timeline: Timeline,
}

impl Run {
    pub fn new(seed: u64, sabotage: Sabotage) -> Self {
        let (household, start) = (Household::new(seed), week().start);
        let world = World::new(household, start);
        let mut run = Self {
            judges: Judges::new(&world),
            reporter: Reporter::new(seed, &world),
            controller: Controller::new(world.household.settings.clone(), Recalled::default(), start),
            disk: Disk::default(),
            script: script::write(seed, &world.household).into(),
            under_way: BTreeMap::new(),
            posted: 0,
            next_fault_reading: start,
            sabotage,
            violation: None,
            timeline: Timeline::new(&world),
            world,
        };
        run.start_daemon();
        run
    }

    /// Stops at the first violation.
    pub fn live(&mut self) -> Result<(), Violation> {
        while self.world.now() < week().end {
            self.act()?;
            let (now, world) = (self.world.now(), &self.world);
            let stops = [
                self.script.front().map(|(time, _)| *time),
                self.under_way.first_key_value().map(|((time, _), _)| *time),
                world.is_daemon_running().then(|| self.controller.wake()),
                world.home.next_change(),
                world.lapse(),
                Some(self.reporter.next_report(world)),
                Some(self.next_fault_reading),
                self.judges.next_look(now),
            ];
            let next = stops.into_iter().flatten().fold(week().end, Time::min);
            assert!(next > now, "time stands still at {now}: {stops:?}");
            self.judges.watch(world, Span::new(now, next))?;
            self.world.home.advance(next);
        }
        self.tell(Event::Flush);
        self.judges.close_books(&self.world, &self.disk)
    }

    /// All that happens at this instant.
    fn act(&mut self) -> Result<(), Violation> {
        let now = self.world.now();
        while let Some((_, happening)) = self.script.pop_front_if(|(time, _)| *time <= now) {
            self.timeline.happening(&self.world, &happening);
            self.judges.hear_of(&self.world, &happening);
            self.let_happen(happening);
        }
        while let Some(due) = self.under_way.first_entry().filter(|entry| entry.key().0 <= now) {
            let post = due.remove();
            self.deliver(post)?;
        }
        if self.world.lapse().is_some_and(|lapse| lapse <= now) {
            self.judges.check_lapse(&self.world)?;
            self.forget_order(self.world.battery());
        }
        if self.world.is_daemon_running() && self.controller.wake() <= now {
            self.tell(Event::Wake);
        }
        self.report(None);
        if let Some((lag, readings)) = self.reporter.meters(&self.world).filter(|_| self.world.is_connected()) {
            self.post(lag, Post::Meter(now, Event::Readings { readings, retained: false }));
        }
        if self.next_fault_reading <= now || self.judges.is_due(now) {
            self.next_fault_reading = now + FAULTS_READ_EVERY;
            let faults = if self.world.is_daemon_running() { self.controller.faults(now) } else { Vec::new() };
            self.timeline.reasons(&self.world, &self.controller);
            self.timeline.faults(now, &faults);
            self.judges.read_faults(&self.world, &faults)?;
        }
        self.timeline.state(&self.world);
        self.violation.take().map_or(Ok(()), Err)
    }

    fn deliver(&mut self, post: Post) -> Result<(), Violation> {
        match post {
            Post::Command(index, command) => return self.obey(index, command),
            Post::Parted(index) => return self.judges.check_parted(&self.world, index),
            Post::Event(Event::Readings { .. }) | Post::Meter(..) if !self.world.is_connected() => {}
            Post::Event(event) => self.tell(event),
            Post::Meter(taken, event) => {
                self.world.readings_heard = [self.world.readings_heard[1], self.world.readings_heard[2], taken];
                self.tell(event);
            }
        }
        Ok(())
    }

    fn obey(&mut self, index: usize, command: Command) -> Result<(), Violation> {
        let defect = self.world.defect(index);
        if command != Command::Query && defect.is_none_or(|defect| defect == Defect::IgnoresCurrent) {
            self.judges.check_command(&self.world, index, command)?;
            let (device, now) = (self.world.device_index(index), self.world.now());
            self.world.devices[device].taken = Some((now, command));
            match command {
                Command::On { .. } if defect.is_some() => self.force(index, self.full_power(index)),
                _ => self.force(index, command),
            }
        }
        self.report(Some((index, command)));
        Ok(())
    }

    fn force(&mut self, index: usize, command: Command) {
        let subjects: Vec<_> = self.world.sharers(index).map(|sharer| self.world.subject(sharer)).collect();
        subjects.iter().for_each(|subject| self.world.home.apply(subject, command));
    }

    fn forget_order(&mut self, index: usize) {
        self.world.devices[index].taken = None;
        self.force(index, Command::Release);
    }

    fn full_power(&self, index: usize) -> Command {
        let load = &self.world.loads()[index];
        Command::On { current: load.car().map(|car| car.supply.current_within(load.power)), auto_off: None }
    }

    fn report(&mut self, addressed: Option<(usize, Command)>) {
        let mut reports = self.reporter.devices(&self.world, addressed);
        // Where nothing is under way, reports that hold no news can arrive together, which saves many steps.
        if self.under_way.is_empty() && !reports.iter().any(|report| report.has_news) && !reports.is_empty() {
            let readings = reports.drain(..).flat_map(|report| report.readings).collect();
            reports.push(Report { delay: TimeDelta::milliseconds(10), readings, has_news: false });
        }
        reports.into_iter().for_each(|report| self.post_readings(report.delay, report.readings));
    }

    fn post_readings(&mut self, delay: TimeDelta, readings: Vec<(Subject, Reading)>) {
        if self.world.is_connected() {
            self.post(delay, Post::Event(Event::Readings { readings, retained: false }));
        }
    }

    fn post(&mut self, delay: TimeDelta, post: Post) {
        self.posted += 1;
        self.under_way.insert((self.world.now() + delay, self.posted), post);
    }

    fn tell(&mut self, event: Event) {
        let actions = self.controller.handle(self.world.now(), event);
        self.carry_out(actions);
    }

    fn carry_out(&mut self, actions: Vec<Action>) {
        for action in (self.sabotage)(actions) {
            match action {
                Action::Save(checkpoint) => self.disk.store(*checkpoint),
                Action::Send(subject, command) => {
                    let is_wired =
                        |index: &usize| self.world.is_connected() && !self.world.has(Trouble::Rewired(*index));
                    let Some(index) = self.world.index_of(&subject).filter(is_wired) else { continue };
                    let device = self.world.device_index(index);
                    let mut delay = self.world.household.manners[device].delay;
                    if command != Command::Query {
                        let verdict = self.judges.check_sent(&self.world, device, command);
                        self.violation = self.violation.take().or(verdict.err());
                        delay += self.world.cloud(device).obeys_after;
                        self.timeline.command(&self.world, index, command, &self.controller);
                        self.world.devices[device].sent = Some((self.world.now(), command));
                    }
                    self.post(delay, Post::Command(index, command));
                }
                Action::Plan(input) => {
                    self.timeline.plans += 1;
                    self.post(PLANNING, Post::Event(Event::Planned(Box::new(input.solve(Stop::default())))));
                }
                Action::RefreshSources | Action::JobClosed(_) => {}
            }
        }
    }

    fn start_daemon(&mut self) {
        self.under_way.retain(|_, post| matches!(post, Post::Command(..)));
        let household = &self.world.household;
        let sources = [
            Event::Prices(Direction::Import, household.prices.clone()),
            Event::PvForecast(household.sun_forecast.clone()),
        ];
        self.controller = Controller::new(household.settings.clone(), self.disk.recall(), self.world.now());
        sources.into_iter().for_each(|event| self.tell(event));
        self.reach(true);
        self.tell(Event::SourcesTried);
    }

    fn reach(&mut self, is_up: bool) {
        self.tell(Event::Reachable(self.controller.settings().subjects(), is_up));
        // The broker keeps the last will of a device.
        for index in (0..self.world.devices.len()).filter(|_| is_up) {
            if self.world.defect(index) == Some(Defect::Offline) {
                self.tell(Event::Readings {
                    readings: vec![(self.world.subject(index), Reading::Online(false))],
                    retained: true,
                });
            }
        }
    }

    fn let_happen(&mut self, happening: Happening) {
        let now = self.world.now();
        let is_daily = matches!(happening, Happening::Act(_, Act::PlugIn(_) | Act::Unplug | Act::StartMachine));
        self.world.disturbed_at = if is_daily { self.world.disturbed_at } else { Some(now) };
        match happening {
            Happening::Act(index, Act::PressButton) => {
                let is_on = self.world.home.appliances()[index].is_on();
                self.force(index, if is_on { Command::Off } else { Command::On { current: None, auto_off: None } });
                self.note_hand(index, self.world.loads()[index].button_hold);
            }
            Happening::Act(index, act) => self.world.home.act(&self.world.loads()[index].id.clone(), act),
            Happening::Ask(index, request) if self.world.is_daemon_running() => self.ask(index, request),
            Happening::Ask(..) => {}
            Happening::Oven(power, length) => self.world.home.switch_on_kettle(power, length),
            Happening::Spike(power) => self.reporter.spike = Some(power),
            Happening::Begins(trouble) => {
                self.begin(trouble);
                self.world.troubles.push(trouble);
            }
            Happening::Ends(trouble) => {
                self.world.troubles.retain(|known| *known != trouble);
                self.end(trouble);
            }
        }
    }

    fn ask(&mut self, index: usize, request: LoadRequest) {
        let (now, id) = (self.world.now(), self.world.loads()[index].id.clone());
        let (outcome, actions) = self.controller.request(now, Request::Load(id, request.clone()));
        if outcome.is_ok() {
            let length = if let LoadRequest::Mode(_, Some(length)) = request { length } else { TimeDelta::hours(6) };
            self.note_hand(index, length);
            if let LoadRequest::Mode(mode, _) = request {
                self.world.devices[index].hands_off = (mode == Mode::HandsOff).then(|| Span::starting(now, length));
            }
        }
        self.carry_out(actions);
    }

    fn note_hand(&mut self, index: usize, length: TimeDelta) {
        let (device, now) = (self.world.device_index(index), self.world.now());
        self.world.devices[device].by_hand.push(Span::starting(now, length));
    }

    fn begin(&mut self, trouble: Trouble) {
        match trouble {
            Trouble::Device(index, Defect::Offline) => self.announce(index, false),
            Trouble::Device(index, Defect::Reboots) if index == self.world.battery() => self.forget_order(index),
            Trouble::Device(index, Defect::Reboots | Defect::Pauses) => self.force(index, Command::Off),
            Trouble::Device(index, Defect::OwnLogic) => self.force(index, self.full_power(index)),
            Trouble::LinkDown => self.reach(false),
            Trouble::Killed => self.under_way.retain(|_, post| matches!(post, Post::Command(..))),
            Trouble::Stopped => {
                self.tell(Event::Shutdown);
                self.under_way.retain(|_, post| matches!(post, Post::Command(..)));
                (0..self.world.devices.len()).for_each(|index| self.expect_parting(index));
            }
            Trouble::Removed(index) | Trouble::Rewired(index) => {
                let rewired = Vec::from_iter((trouble == Trouble::Rewired(index)).then(|| self.world.subject(index)));
                let mut settings = self.world.household.settings.clone();
                if rewired.is_empty() {
                    // Its mode is gone with it.
                    self.world.devices[index].hands_off = None;
                    settings.loads.retain(|load| Subject::Load(load.id.clone()) != self.world.subject(index));
                    settings.battery.take_if(|_| index == self.world.battery());
                }
                let parting = self.controller.part_with(self.world.now(), &settings, &rewired);
                self.carry_out(parting);
                self.expect_parting(index);
                self.world.troubles.push(trouble);
                self.reconfigure(settings);
            }
            Trouble::Device(..) | Trouble::Sensor(..) | Trouble::Meter(_) => {}
        }
    }

    fn end(&mut self, trouble: Trouble) {
        match trouble {
            Trouble::Device(index, Defect::Offline | Defect::Reboots) => self.announce(index, true),
            Trouble::Device(index, Defect::Pauses | Defect::OwnLogic | Defect::IgnoresCurrent) => {
                let taken = self.world.device(index).taken.map(|(_, command)| command);
                self.force(index, taken.filter(|command| command.is_start()).unwrap_or(Command::Off));
            }
            Trouble::LinkDown => self.reach(true),
            Trouble::Killed | Trouble::Stopped => self.start_daemon(),
            Trouble::Removed(_) | Trouble::Rewired(_) => self.reconfigure(self.world.household.settings.clone()),
            Trouble::Device(..) | Trouble::Sensor(..) | Trouble::Meter(_) => {}
        }
    }

    fn reconfigure(&mut self, settings: Settings) {
        let actions = self.controller.reconfigure(self.world.now(), settings);
        self.carry_out(actions);
        self.reach(true);
    }

    fn expect_parting(&mut self, index: usize) {
        self.note_hand(index, PARTING);
        if self.world.obeys(index) {
            self.post(PARTING + self.world.cloud(index).obeys_after, Post::Parted(index));
        }
    }

    fn announce(&mut self, index: usize, online: bool) {
        let readings = self.world.sharers(index).map(|sharer| (self.world.subject(sharer), Reading::Online(online)));
        self.post_readings(TimeDelta::milliseconds(10), readings.collect());
    }
}
