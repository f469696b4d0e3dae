//! An offer as a whole table, with usual values for what Home Assistant cannot know.

use std::collections::HashSet;

use super::{Block, Finder, Offer, Role, comment};
use crate::config::RESERVED_IDS;

const LONGEST_ID: usize = 24;
const LONGEST_NAME: usize = 60;
const HOW_TO_USE: &str = "Home Assistant has the devices below, and wattwhen leaves them alone. To have one steered, \
    take the first # off each of its lines, and correct its numbers and times, which are only examples.";

impl Finder {
    /// Every offer that is not `chosen`, commented out. `taken` holds the tables that the file has already.
    pub fn unchosen(&self, chosen: &[Offer], taken: &mut HashSet<String>, import_limit_kw: Option<f64>) -> String {
        let is_open = |offer: &&Offer| match offer.role {
            Role::Battery => !taken.contains("battery"),
            _ => !chosen.contains(offer),
        };
        let open: Vec<_> = self.offers.iter().filter(is_open).collect();
        let blocks = open.into_iter().map(|offer| self.example(offer, taken, import_limit_kw).commented());
        let blocks: String = blocks.map(|block| format!("\n{block}")).collect();
        if blocks.is_empty() { blocks } else { format!("\n{}{blocks}", comment(HOW_TO_USE)) }
    }

    fn example(&self, offer: &Offer, taken: &mut HashSet<String>, import_limit_kw: Option<f64>) -> Block {
        // A load above the limit could never run, and would be refused.
        let fitting = |powers: &[f64]| {
            powers.iter().copied().find(|power| import_limit_kw.is_none_or(|limit| *power <= limit)).unwrap_or(0.5)
        };
        let (what, usual) = match offer.role {
            Role::Plug => (
                "A plug",
                vec![
                    ("kind", "interruptible".into()),
                    ("power_kw", fitting(&[2.0]).into()),
                    ("run", "3h".into()),
                    ("window", "22:00-07:00".into()),
                ],
            ),
            Role::Charger => (
                "A charger",
                vec![
                    ("kind", "ev".into()),
                    ("power_kw", fitting(&[11.0, 3.7, 2.3]).into()),
                    ("energy_kwh", 20.into()),
                    ("window", "18:00-07:00".into()),
                ],
            ),
            Role::Battery => (
                "A battery",
                vec![("capacity_kwh", self.battery_capacity().unwrap_or(10.0).into()), ("max_charge_kw", 3.into())],
            ),
        };
        let mut remarks = vec![format!("{what}: {}.", offer.name)];
        remarks.extend(offer.note.clone());
        if offer.role == Role::Plug {
            remarks.push("For a machine that must not be paused, write kind = \"uninterruptible\".".to_owned());
        }
        if offer.role == Role::Battery {
            return Block { remarks, table: "battery".to_owned(), keys: [offer.keys.clone(), usual].concat() };
        }
        let name: String = offer.name.chars().take(LONGEST_NAME).collect();
        let named = Some(("name", name.trim().into())).filter(|_| !name.is_empty());
        let keys = named.into_iter().chain(offer.keys.clone()).chain(usual).collect();
        let table = load_table(&offer.name, taken);
        taken.insert(table.clone());
        Block { remarks, table, keys }
    }
}

/// A table for a load of this name, in plain letters, that is not `taken`.
pub fn load_table(name: &str, taken: &HashSet<String>) -> String {
    let name = name.to_ascii_lowercase();
    let words: Vec<_> = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let id = if words.is_empty() { "load".to_owned() } else { words.join("_").chars().take(LONGEST_ID).collect() };
    let ids = [id.clone()].into_iter().chain((2..).map(|number| format!("{id}_{number}")));
    let mut tables = ids.filter(|id| !RESERVED_IDS.contains(&id.as_str())).map(|id| format!("loads.{id}"));
    tables.find(|table| !taken.contains(table)).unwrap_or_default()
}
