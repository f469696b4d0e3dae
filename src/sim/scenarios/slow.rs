//! A scene as unkind as a real house: messages take time and come one by one, and so does each plan.

use super::*;
use crate::model::device::Pace;
use crate::planner::Stop;

const PLANNING: TimeDelta = TimeDelta::seconds(1);
const TELEMETRY: TimeDelta = TimeDelta::seconds(300);

enum Post {
    ToDevice(Subject, Command),
    ToController(Event),
}

pub struct Slow {
    pub scene: Scene,
    /// From a command to its answer.
    pub round_trip: TimeDelta,
    /// Otherwise a plug answers each command, and tells its power only when asked and every five minutes.
    pub reports_only_changes: bool,
    /// What a load says in place of the truth.
    pub distort: Box<dyn Fn(Time, Reading) -> Reading>,
    pub wakes: usize,
    under_way: Vec<(Time, Post)>,
    reported: Vec<(Subject, Reading)>,
    next_telemetry: Time,
}

impl Slow {
    /// Takes a scene that is not connected.
    pub fn new(scene: Scene, round_trip_ms: i64) -> Self {
        let mut slow = Self {
            round_trip: TimeDelta::milliseconds(round_trip_ms),
            reports_only_changes: false,
            distort: Box::new(|_, reading| reading),
            wakes: 0,
            under_way: Vec::new(),
            reported: scene.rig.home.readings(),
            next_telemetry: scene.now() + TimeDelta::seconds(100),
            scene,
        };
        slow.tell(Event::Reachable(slow.scene.config.settings().subjects(), true));
        slow.tell(Event::SourcesTried);
        slow
    }

    pub fn tell(&mut self, event: Event) {
        let actions = self.scene.rig.controller.handle(self.scene.now(), event);
        self.post(actions);
    }

    pub fn request(&mut self, request: Request) -> &mut Self {
        let (outcome, actions) = self.scene.rig.controller.request(self.scene.now(), request);
        outcome.unwrap();
        self.post(actions);
        self
    }

    pub fn act(&mut self, load: &str, act: Act) -> &mut Self {
        self.scene.rig.home.act(&load.into(), act);
        self
    }

    pub fn pass(&mut self, time: TimeDelta) -> &mut Self {
        self.until(self.scene.now() + time)
    }

    pub fn until(&mut self, end: Time) -> &mut Self {
        loop {
            self.report(None);
            let now = self.scene.now();
            if let Some(due) = self.under_way.iter().position(|(time, _)| *time <= now) {
                match self.under_way.remove(due).1 {
                    Post::ToController(event) => self.tell(event),
                    Post::ToDevice(subject, command) => {
                        self.scene.rig.home.apply(&subject, command);
                        self.report(Some((subject, command)));
                    }
                }
            } else if self.scene.rig.controller.wake() <= now {
                self.wakes += 1;
                self.tell(Event::Wake);
            } else if now < end {
                let rig = &mut self.scene.rig;
                let stops = self.under_way.iter().map(|(time, _)| *time).chain(rig.home.next_change());
                rig.home.advance(stops.chain([rig.controller.wake(), self.next_telemetry]).fold(end, Time::min));
            } else {
                return self;
            }
        }
    }

    fn pace(&self, subject: &Subject) -> Pace {
        let settings = self.scene.rig.controller.settings();
        let battery = settings.battery.filter(|_| *subject == Subject::Battery).map(|battery| battery.device.pace);
        let load = settings.loads.iter().find(|it| load(it.id.as_str()) == *subject).map(|it| it.device.pace);
        load.or(battery).unwrap_or_default()
    }

    /// A slow device takes all the time that its pace states.
    fn one_way(&self, subject: &Subject) -> TimeDelta {
        (self.round_trip + self.pace(subject).lag()) / 2
    }

    fn post(&mut self, actions: Vec<Action>) {
        let now = self.scene.now();
        for action in actions {
            match action {
                Action::Send(subject, command) => {
                    self.scene.rig.journal.commands.push((now, subject.clone(), command));
                    self.under_way.push((now + self.one_way(&subject), Post::ToDevice(subject, command)));
                }
                Action::Plan(input) => {
                    let planned = Event::Planned(Box::new(input.solve(Stop::default())));
                    self.under_way.push((now + PLANNING, Post::ToController(planned)));
                }
                other => self.scene.rig.carry_out(vec![other]),
            }
        }
    }

    fn report(&mut self, answering: Option<(Subject, Command)>) {
        let now = self.scene.now();
        let telemetry = self.next_telemetry <= now;
        if telemetry {
            self.next_telemetry = now + TELEMETRY;
        }
        let all = self.scene.rig.home.readings();
        for item @ (subject, reading) in &all {
            let command = answering.as_ref().filter(|(asked, _)| asked == subject).map(|(_, command)| *command);
            let (changed, asked) = (!self.reported.contains(item), command == Some(Command::Query));
            let is_load = matches!(subject, Subject::Load(_));
            let is_sent = match reading {
                Reading::Counter(_) | Reading::ExportCounter(_) => telemetry,
                Reading::StateOfCharge(_) | Reading::Temperature(_) => telemetry || asked,
                Reading::Online(_) if self.pace(subject).is_slow() => changed,
                _ if self.pace(subject).is_slow() => changed || telemetry || asked,
                _ if is_load && self.reports_only_changes => changed,
                Reading::Power(_) if is_load => telemetry || asked,
                _ => changed || telemetry || command.is_some(),
            };
            if is_sent {
                let reading = if is_load { (self.distort)(now, *reading) } else { *reading };
                let event = Event::Readings { readings: vec![(subject.clone(), reading)], retained: false };
                self.under_way.push((now + self.one_way(subject), Post::ToController(event)));
            }
        }
        self.reported = all;
    }
}
