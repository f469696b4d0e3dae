//! The `phases` and `volts` of `[home]`.

use chrono_tz::Tz;

use super::devices::read_meters;
use super::document::Value;
use super::section::Section;
use super::values::FromValue;
use crate::devices::input::{Measure, gives};
use crate::model::mains::Mains;

const LEG_VOLTS: f64 = 120.0;

/// Parts of the names of the time zones of the United States, Canada and Mexico, old names included.
const SPLIT_PHASE_PLACES: &str = "US Canada Mexico Indiana Kentucky North_Dakota Navajo EST5EDT CST6CDT MST7MDT PST8PDT \
    Adak Anchorage Atka Boise Chicago Denver Detroit Fort_Wayne Honolulu Indianapolis Juneau Knox_IN Los_Angeles \
    Louisville Menominee Metlakatla New_York Nome Phoenix Puerto_Rico Shiprock Sitka Yakutat \
    Atikokan Blanc-Sablon Cambridge_Bay Coral_Harbour Creston Dawson Dawson_Creek Edmonton Fort_Nelson Glace_Bay \
    Goose_Bay Halifax Inuvik Iqaluit Moncton Montreal Nipigon Pangnirtung Rainy_River Rankin_Inlet Regina Resolute \
    St_Johns Swift_Current Thunder_Bay Toronto Vancouver Whitehorse Winnipeg Yellowknife \
    Bahia_Banderas Cancun Chihuahua Ciudad_Juarez Ensenada Hermosillo Matamoros Mazatlan Merida Mexico_City Monterrey \
    Ojinaga Santa_Isabel Tijuana";

/// What the file says itself. It settles what a load means by "one phase" in a home on split phase.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stated {
    pub phases: bool,
    /// `volts` is that of one leg, such as 120.
    pub leg_volts: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Phases {
    Count(u8),
    Split,
}

impl FromValue for Phases {
    fn from_value(value: &Value) -> Result<Self, String> {
        let word = String::from_value(value).unwrap_or_default().to_lowercase().replace(['_', ' '], "-");
        match (i64::from_value(value), word.as_str()) {
            (Ok(count @ 1..=3), _) => Ok(Self::Count(count as u8)),
            (_, "split" | "split-phase") => Ok(Self::Split),
            _ => Err("is not a supply; write 1, 2 or 3 with no quotes, or \"split\" for 120/240 V".to_owned()),
        }
    }
}

pub fn read(root: &Section, home: &Section, zone: Tz) -> (Mains, Stated) {
    let (phases, volts) = (home.get("phases"), home.number("volts", 100.0..=260.0));
    let stated = Stated { phases: home.has("phases"), leg_volts: volts.is_some_and(|volts| volts < Mains::LEG_BELOW) };
    let leg = volts.map_or(LEG_VOLTS, |volts| if stated.leg_volts { volts } else { volts / 2.0 });
    let usual = Mains { volts: volts.unwrap_or(Mains::default().volts), ..Mains::default() };
    let mains = match (phases, is_in_north_america(zone)) {
        (None, false) => usual,
        (Some(Phases::Count(phases)), false) => Mains { phases, ..usual },
        (None, true) if shows_third_phase(root, volts.is_some() && !stated.leg_volts) => {
            home.ask(format_args!(
                "does this home have three phases of {} V? That was assumed, as a load or the meter has a third. \
                 Add phases = 3 and volts, or phases = \"split\" for the usual 120/240 V",
                usual.volts
            ));
            usual
        }
        // Such a supply is sold as 120/208 V.
        (Some(Phases::Count(3)), true) if volts.is_none_or(|volts| volts == 208.0) => {
            Mains { phases: 3, volts: LEG_VOLTS }
        }
        (Some(Phases::Count(3)), true) => usual,
        (Some(Phases::Count(1)), true) if stated.leg_volts => Mains { phases: 1, volts: leg },
        // There, split phase is also called single phase.
        (Some(Phases::Split), _) | (_, true) => Mains { phases: 2, volts: leg },
    };
    (mains, stated)
}

fn is_in_north_america(zone: Tz) -> bool {
    zone.name().split('/').any(|part| SPLIT_PHASE_PLACES.split(' ').any(|place| place == part))
}

/// Meters with three clamps are also fitted to split phase, so one does not count where `volts` points to that.
fn shows_third_phase(root: &Section, volts_of_both_legs: bool) -> bool {
    let names_third = |id| ["phase", "phases"].iter().any(|key| root.peek(&["loads", id, key]) == Some(3_i64));
    let meters_third = read_meters(root, Mains::default()).grid.is_some_and(|grid| {
        if volts_of_both_legs { gives(&grid.sensors, Measure::PhaseCurrent(2)) } else { grid.reports_phase(2) }
    });
    meters_third || root.keys_of("loads").any(names_third)
}
