//! Starts that wait for their save, so that after a crash nothing runs that the stored state does not know of.

use super::archive::SaveId;
use crate::config::Config;
use crate::model::device::{Command, Subject};

/// At most one for each device, oldest first.
#[derive(Debug, Default)]
pub struct WaitingStarts(Vec<(SaveId, Subject, Command)>);

impl WaitingStarts {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add(&mut self, save: SaveId, subject: Subject, start: Command) {
        self.0.push((save, subject, start));
    }

    /// Drops the start that a later `command` makes stale. A query changes nothing, and so leaves it.
    pub fn overrule(&mut self, config: &Config, subject: &Subject, command: Command) {
        if command != Command::Query {
            self.0.retain(|(_, waiting, _)| device(config, waiting) != device(config, subject));
        }
    }

    pub fn forget(&mut self, subjects: &[Subject]) {
        self.0.retain(|(_, subject, _)| !subjects.contains(subject));
    }

    /// Takes out those whose save is no longer coming.
    pub fn take_due(&mut self, is_coming: impl Fn(SaveId) -> bool) -> Vec<(Subject, Command)> {
        let due = self.0.extract_if(.., |(save, ..)| !is_coming(*save));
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
            starts.overrule(&config, &Subject::Load(id.into()), command);
            !starts.take_due(|_| false).is_empty()
        };
        assert!(survives("van", Command::Query) && survives("taxi", Command::Off));
        assert!([ON, Command::Off, Command::Release].iter().all(|it| !survives("van", *it) && !survives("bus", *it)));
    }
}
