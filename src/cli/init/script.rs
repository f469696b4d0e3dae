//! The questions of `init`, in the order of the file that they make.

use std::collections::HashMap;

use crate::finder::Role;

/// By flag. A question that was skipped has no entry.
pub type Answers = HashMap<&'static str, String>;

/// Has an entry among the answers once Home Assistant is reached.
pub const HOME_ASSISTANT: &str = "homeassistant";
/// May stand before an entity, a preset or an integration.
pub const FROM_HOME_ASSISTANT: &str = "homeassistant:";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Text,
    Number,
    /// It writes no key, and only decides which questions follow.
    YesOrNo,
    /// The name of a source, which may be one within Home Assistant.
    Source,
    Device(Role),
}

#[derive(Clone, Copy)]
pub enum Blank {
    /// An answer is needed, such as this.
    Refused(&'static str),
    /// The key is left out. This is an example of an answer.
    Skips(&'static str),
    Means(&'static str),
}

#[derive(Clone, Copy)]
pub struct Question {
    pub flag: &'static str,
    pub key: &'static str,
    pub form: Form,
    pub blank: Blank,
    /// The prompt, the flag's help and the comment in the file.
    pub meaning: &'static str,
    /// The table that it opens.
    pub table: Option<&'static str>,
    pub applies: fn(&Answers) -> bool,
    /// The lines that an answer brings with it.
    pub brings: fn(&Answers) -> &'static str,
}

const fn ask(flag: &'static str, key: &'static str, form: Form, blank: Blank, meaning: &'static str) -> Question {
    Question { flag, key, form, blank, meaning, table: None, applies: |_| true, brings: |_| "" }
}

impl Question {
    const fn opening(self, table: &'static str) -> Self {
        Self { table: Some(table), ..self }
    }

    const fn when(self, applies: fn(&Answers) -> bool) -> Self {
        Self { applies, ..self }
    }

    const fn bringing(self, brings: fn(&Answers) -> &'static str) -> Self {
        Self { brings, ..self }
    }
}

fn prices_are(answers: &Answers, sources: &[&str]) -> bool {
    answers.get("prices").is_some_and(|chosen| sources.iter().any(|source| chosen.eq_ignore_ascii_case(source)))
}

fn on_exchange(answers: &Answers) -> bool {
    prices_are(answers, &["awattar", "energy-charts", "nordpool", "entsoe", "energi-data-service"])
}

/// Tibber and Amber give the whole price. A sensor may or may not.
fn may_lack_fees(answers: &Answers) -> bool {
    let within = answers.get("prices").and_then(|source| source.strip_prefix(FROM_HOME_ASSISTANT));
    on_exchange(answers) || within.is_some_and(|name| !["tibber", "amberelectric"].contains(&name))
}

fn has_sun(answers: &Answers) -> bool {
    answers.contains_key("latitude") || answers.contains_key("solar-forecast")
}

fn needs_planes(answers: &Answers) -> bool {
    answers.contains_key("latitude") && !answers.contains_key("solar-forecast")
}

const OPEN_BROKER: &str = "# Plugs reach the built-in broker at this machine's address.\nlisten = \"0.0.0.0:1883\"\n";

use Blank::{Means, Refused, Skips};
use Form::{Device, Number, Source, Text, YesOrNo};
use Role::{Battery, Charger, Plug};

#[rustfmt::skip]
pub static QUESTIONS: &[Question] = &[
    ask("timezone", "timezone", Text, Refused("Europe/Vienna"), "The home's time zone").opening("[home]"),
    ask("currency", "currency", Text, Means("EUR"), "The currency of your bill"),
    ask("import-limit-kw", "import_limit_kw", Number, Skips("14"), "What the main fuse bears, in kW"),

    ask("prices", "source", Source, Means("flat"),
        "Your prices: flat, time-of-use, awattar, energy-charts, nordpool, entsoe, energi-data-service, octopus, tibber \
         or homeassistant:SENSOR")
        .opening("[tariff.import]"),
    ask("area", "area", Text, Refused("AT, DE-LU or SE3; for Octopus, C"), "Your price area")
        .when(|it| on_exchange(it) || prices_are(it, &["octopus"])),
    ask("product", "product", Text, Refused("AGILE-24-10-01"), "The product code of your Octopus tariff")
        .when(|it| prices_are(it, &["octopus"])),
    ask("token", "token", Text, Refused("a1b2-c3d4"), "Your token, from your account at the price service")
        .when(|it| prices_are(it, &["entsoe", "tibber"])),
    ask("add-per-kwh", "add_per_kwh", Number, Skips("0.15"), "Grid fees and levies per kWh, before VAT").when(may_lack_fees),
    ask("vat-percent", "vat_percent", Number, Skips("20"), "VAT in percent").when(may_lack_fees),
    ask("price", "price", Number, Refused("0.30"), "The usual price of a kWh, with all taxes")
        .when(|it| prices_are(it, &["flat", "time-of-use"])),
    ask("cheap-hours", "window", Text, Means("22:00-06:00"), "The cheap hours").opening("[[tariff.import.periods]]")
        .when(|it| prices_are(it, &["time-of-use"])),
    ask("cheap-price", "price", Number, Refused("0.18"), "The price of a kWh in the cheap hours")
        .when(|it| prices_are(it, &["time-of-use"])),

    ask("solar", "", YesOrNo, Means("no"), "Whether you have solar panels where Home Assistant is")
        .when(|it| it.contains_key(HOME_ASSISTANT)),
    ask("solar-forecast", "source", Text, Skips("homeassistant"), "Where the solar forecast comes from").opening("[pv]")
        .when(|it| it.contains_key("solar")),
    ask("latitude", "latitude", Number, Skips("48.2"), "If you have solar panels, their latitude").opening("[pv]")
        .when(|it| it.contains_key("solar") || !it.contains_key(HOME_ASSISTANT))
        .bringing(|it| if needs_planes(it) { "source = \"forecast-solar\"\n" } else { "" }),
    ask("longitude", "longitude", Number, Refused("16.4"), "The panels' longitude, negative in the west")
        .when(|it| it.contains_key("latitude")),
    ask("kwp", "kwp", Number, Refused("5"), "The panels' peak power, in kW").opening("[[pv.planes]]").when(needs_planes),
    ask("tilt", "tilt", Number, Means("30"), "The panels' tilt, in degrees from flat").when(needs_planes),
    ask("azimuth", "azimuth", Number, Means("180"), "Where the panels face: 90 is east, 180 south, 270 west").when(needs_planes),
    ask("feed-in", "price", Number, Skips("0.08"), "What you get for a kWh fed into the grid").opening("[tariff.export]")
        .when(has_sun).bringing(|_| "source = \"flat\"\n"),

    ask("broker", "host", Text, Skips("192.168.1.10"), "If you run an MQTT broker, its address; otherwise wattwhen runs one")
        .opening("[mqtt]"),
    ask("broker-port", "port", Number, Means("1883"), "The broker's port").when(|it| it.contains_key("broker")),
    ask("username", "username", Text, Skips("plugs"), "The user name at the broker; plugs need one to reach the built-in broker")
        .opening("[mqtt]"),
    ask("password", "password", Text, Refused("a few random words"), "The password at the broker")
        .when(|it| it.contains_key("username")).bringing(|it| if it.contains_key("broker") { "" } else { OPEN_BROKER }),

    ask("boiler", "device", Device(Plug), Skips("tasmota:boiler, by type and topic, or the entity switch.boiler"),
        "If you have a water heater, its plug")
        .opening("[loads.boiler]").bringing(|_| "kind = \"interruptible\"\n"),
    ask("boiler-kw", "power_kw", Number, Means("2"), "The heater's power, in kW").when(|it| it.contains_key("boiler")),
    ask("boiler-window", "window", Text, Means("22:00-07:00"), "When the heater may run").when(|it| it.contains_key("boiler")),
    ask("boiler-run", "run", Text, Means("3h"), "How long it heats each day").when(|it| it.contains_key("boiler")),

    ask("dishwasher", "device", Device(Plug), Skips("shelly:shellyplusplugs-a1b2c3, or switch.dishwasher"),
        "If you have a dishwasher, its plug")
        .opening("[loads.dishwasher]").bringing(|_| "kind = \"uninterruptible\"\n"),
    ask("dishwasher-kw", "power_kw", Number, Means("1.2"), "The dishwasher's mean power, in kW")
        .when(|it| it.contains_key("dishwasher")),
    ask("dishwasher-window", "window", Text, Means("21:00-07:00"), "When the dishwasher may run")
        .when(|it| it.contains_key("dishwasher")),
    ask("dishwasher-run", "run", Text, Means("2h"), "About how long a cycle takes").when(|it| it.contains_key("dishwasher")),

    ask("car", "device", Device(Charger), Skips("go-e:012345, switch.charger, or the preset easee"),
        "If you have an electric car, its charger")
        .opening("[loads.car]").bringing(|_| "kind = \"ev\"\n"),
    ask("car-kw", "power_kw", Number, Means("11"), "The charging power, in kW").when(|it| it.contains_key("car")),
    ask("car-window", "window", Text, Means("18:00-07:00"), "When the car is at home").when(|it| it.contains_key("car")),
    ask("car-kwh", "energy_kwh", Number, Means("20"), "What the car needs each day, in kWh").when(|it| it.contains_key("car")),

    ask("battery", "device", Device(Battery), Skips("huawei"), "If wattwhen shall steer your home battery, its preset")
        .opening("[battery]").when(|it| it.contains_key(HOME_ASSISTANT)),
    ask("battery-kwh", "capacity_kwh", Number, Refused("10"), "The battery's usable size, in kWh")
        .when(|it| it.contains_key("battery")),
    ask("battery-kw", "max_charge_kw", Number, Refused("5"), "The battery's full power, in kW")
        .when(|it| it.contains_key("battery")),
];
