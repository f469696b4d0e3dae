//! Starts that wait for their save, so that after a crash nothing runs that the stored state does not know of.

use std::collections::BTreeSet;

use super::archive::SaveId;
use crate::config::Config;
use crate::model::device::{Command, Subject};

#[derive(Debug, Default)]
pub struct WaitingStarts {
    /// At most one for each device, oldest first.
    waiting: Vec<(SaveId, Subject, Command)>,
    /// The devices whose last command was to be on.
    told_on: BTreeSet<Subject>,
}

impl WaitingStarts {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Notes `command`, and drops the start that it makes stale. Returns whether it is a start itself.
    /// A new current for a charger that is on is none, as it may be making room.
    pub fn note(&mut self, config: &Config, subject: &Subject, command: Command) -> bool {
        if command == Command::Query {
            return false;
        }
        let (own, before) = (device(config, subject), self.waiting.len());
        self.waiting.retain(|(_, waiting, _)| device(config, waiting) != own);
        if !command.is_start() {
            self.told_on.remove(&own);
            return false;
        }
        self.told_on.insert(own) || self.waiting.len() < before
    }

    pub fn add(&mut self, save: SaveId, subject: Subject, start: Command) {
        self.waiting.push((save, subject, start));
    }

    pub fn forget(&mut self, subjects: &[Subject]) {
        self.waiting.retain(|(_, subject, _)| !subjects.contains(subject));
    }

    /// Takes out those whose save is no longer coming.
    pub fn take_due(&mut self, is_coming: impl Fn(SaveId) -> bool) -> Vec<(Subject, Command)> {
        let due = self.waiting.extract_if(.., |(save, ..)| !is_coming(*save));
        due.map(|(_, subject, start)| (subject, start)).collect()
    }
}

/// Loads that take turns at one device go by the first of them.
fn device(config: &Config, subject: &Subject) -> Subject {
    let load = config.loads.iter().find(|(load, _)| matches!(subject, Subject::Load(id) if *id == load.id));
    load.and_then(|(load, _)| load.shared_device.clone()).map_or_else(|| subject.clone(), Subject::Load)
}

#[cfg(test)]
mod tests {
    use super::*;

    const ON: Command = Command::On { current: None, auto_off: None };

    #[test]
    fn a_start_is_overruled_by_any_command_to_its_device_but_a_query() {
        let car = |id| {
            format!(
                "[loads.{id}]\nkind = 'ev'\npower_kw = 11\nenergy_kwh = 9\n\
                 device = {{ type = 'mqtt', command_topic = '{id}/set' }}\n"
            )
        };
        let mut config = Config::example(&["van", "bus", "taxi"].map(car).concat());
        config.loads[1].0.shared_device = Some("van".into());
        let survives = |id: &str, command| {
            let mut starts = WaitingStarts::default();
            starts.add(SaveId::default(), Subject::Load("van".into()), ON);
            starts.note(&config, &Subject::Load(id.into()), command);
            !starts.take_due(|_| false).is_empty()
        };
        assert!(survives("van", Command::Query) && survives("taxi", Command::Off));
        assert!([ON, Command::Off, Command::Release].iter().all(|it| !survives("van", *it) && !survives("bus", *it)));

        let (mut starts, van) = (WaitingStarts::default(), Subject::Load("van".into()));
        assert_eq!([ON, ON, Command::Off, ON].map(|it| starts.note(&config, &van, it)), [true, false, false, true]);
    }
}
