//! What follows the last answer: the meters, the devices that were not chosen, and the notes for the terminal.

use super::draft::Draft;
use crate::devices::DeviceSpec;
use crate::finder::{Finder, comment};

const METER: &str = "
# The ledger, the fuse guard and following the sun need a meter at the grid connection.
# [meter.grid]
# type = \"shelly-pro-3em\"
# topic = \"shellypro3em-a1b2c3\"
";

const NO_METER_FOUND: &str = "The Energy dashboard has no grid meter that wattwhen can read. The ledger, the fuse guard \
    and following the sun need one under [meter.grid].";
const CLOSED_BROKER: &str =
    "No plug can reach the built-in broker yet: it needs --username and --password, or use your own --broker.";

pub struct Finished {
    pub text: String,
    /// For the terminal.
    pub notes: Vec<String>,
}

impl Draft<'_> {
    pub fn finish(mut self) -> Result<Finished, String> {
        let mut notes = Vec::new();
        match self.finder {
            Some(finder) => self.add_findings(finder, &mut notes)?,
            None => self.text += METER,
        }
        let is_on_mqtt = |(_, spec): &(_, DeviceSpec)| spec.remote().is_none();
        if self.read()?.loads.iter().any(is_on_mqtt) && !self.text.contains("\n[mqtt]\n") {
            notes.push(CLOSED_BROKER.to_owned());
        }
        Ok(Finished { text: self.text, notes })
    }

    /// What only reads is put to use. What would be switched, and was not chosen, is commented out.
    fn add_findings(&mut self, finder: &Finder, notes: &mut Vec<String>) -> Result<(), String> {
        let export = finder.export_tariff().filter(|_| !self.answers.contains_key("feed-in"));
        for block in export.into_iter().chain(finder.meters()) {
            let mut next = self.clone();
            next.text += &format!("\n{}", block.active());
            match next.first_wrong_value() {
                Some(cause) => notes.push(format!("[{}] is left out: {cause}", block.table)),
                None => {
                    *self = next;
                    notes.push(format!("[{}] is taken from the Energy dashboard.", block.table));
                    notes.extend(block.remarks.iter().map(|remark| format!("  {remark}")));
                }
            }
        }
        let config = self.read()?;
        if config.meters.grid.is_none() {
            self.text +=
                &format!("\n{}", comment(&format!("{NO_METER_FOUND} Give it power = {{ entity = \"sensor.…\" }}.")));
            notes.push(NO_METER_FOUND.to_owned());
        }
        let loads = config.loads.iter().map(|(load, _)| format!("loads.{}", load.id));
        let mut taken = loads.chain(config.battery.iter().map(|_| "battery".to_owned())).collect();
        self.text += &finder.unchosen(&self.chosen, &mut taken, config.home.import_limit.map(|limit| limit.0));
        for offer in &self.chosen {
            notes.push(format!("wattwhen will steer {}.", offer.label()));
            notes.extend(offer.note.iter().map(|note| format!("  {note}")));
        }
        let unchosen = finder.offers.iter().filter(|offer| !self.chosen.contains(offer));
        notes.extend(unchosen.map(|offer| format!("Found, but left alone: {}", offer.label())));
        Ok(())
    }
}
