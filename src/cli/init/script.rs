//! The questions of `init`, in the order of the file that they make.

use std::collections::HashMap;

/// By flag. A question that was skipped has no entry.
pub type Answers = HashMap<&'static str, String>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Text,
    Number,
    Device,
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

const OPEN_BROKER: &str = "# Plugs reach the built-in broker at this machine's address.\nlisten = \"0.0.0.0:1883\"\n";

use Blank::{Means, Refused, Skips};
use Form::{Device, Number, Text};

#[rustfmt::skip]
pub static QUESTIONS: &[Question] = &[
    ask("timezone", "timezone", Text, Refused("Europe/Vienna"), "The home's time zone").opening("[home]"),
    ask("currency", "currency", Text, Means("EUR"), "The currency of your bill"),
    ask("import-limit-kw", "import_limit_kw", Number, Skips("14"), "What the main fuse bears, in kW"),

    ask("prices", "source", Text, Means("flat"),
        "Your prices: flat, time-of-use, awattar, energy-charts, nordpool, entsoe, energi-data-service, octopus or tibber")
        .opening("[tariff.import]"),
    ask("area", "area", Text, Refused("AT, DE-LU or SE3; for Octopus, C"), "Your price area")
        .when(|it| on_exchange(it) || prices_are(it, &["octopus"])),
    ask("product", "product", Text, Refused("AGILE-24-10-01"), "The product code of your Octopus tariff")
        .when(|it| prices_are(it, &["octopus"])),
    ask("token", "token", Text, Refused("a1b2-c3d4"), "Your token, from your account at the price service")
        .when(|it| prices_are(it, &["entsoe", "tibber"])),
    ask("add-per-kwh", "add_per_kwh", Number, Skips("0.15"), "Grid fees and levies per kWh, before VAT").when(on_exchange),
    ask("vat-percent", "vat_percent", Number, Skips("20"), "VAT in percent").when(on_exchange),
    ask("price", "price", Number, Refused("0.30"), "The usual price of a kWh, with all taxes")
        .when(|it| prices_are(it, &["flat", "time-of-use"])),
    ask("cheap-hours", "window", Text, Means("22:00-06:00"), "The cheap hours").opening("[[tariff.import.periods]]")
        .when(|it| prices_are(it, &["time-of-use"])),
    ask("cheap-price", "price", Number, Refused("0.18"), "The price of a kWh in the cheap hours")
        .when(|it| prices_are(it, &["time-of-use"])),

    ask("latitude", "latitude", Number, Skips("48.2"), "If you have solar panels, their latitude").opening("[pv]")
        .bringing(|_| "source = \"forecast-solar\"\n"),
    ask("longitude", "longitude", Number, Refused("16.4"), "The panels' longitude, negative in the west")
        .when(|it| it.contains_key("latitude")),
    ask("kwp", "kwp", Number, Refused("5"), "The panels' peak power, in kW").opening("[[pv.planes]]")
        .when(|it| it.contains_key("latitude")),
    ask("tilt", "tilt", Number, Means("30"), "The panels' tilt, in degrees from flat").when(|it| it.contains_key("latitude")),
    ask("azimuth", "azimuth", Number, Means("180"), "Where the panels face: 90 is east, 180 south, 270 west")
        .when(|it| it.contains_key("latitude")),
    ask("feed-in", "price", Number, Skips("0.08"), "What you get for a kWh fed into the grid").opening("[tariff.export]")
        .when(|it| it.contains_key("latitude")).bringing(|_| "source = \"flat\"\n"),

    ask("broker", "host", Text, Skips("192.168.1.10"), "If you run an MQTT broker, its address; otherwise wattwhen runs one")
        .opening("[mqtt]"),
    ask("broker-port", "port", Number, Means("1883"), "The broker's port").when(|it| it.contains_key("broker")),
    ask("username", "username", Text, Skips("plugs"), "The user name at the broker; plugs need one to reach the built-in broker")
        .opening("[mqtt]"),
    ask("password", "password", Text, Refused("a few random words"), "The password at the broker")
        .when(|it| it.contains_key("username")).bringing(|it| if it.contains_key("broker") { "" } else { OPEN_BROKER }),

    ask("boiler", "device", Device, Skips("tasmota:boiler"), "If you have a water heater, its plug's type and topic")
        .opening("[loads.boiler]").bringing(|_| "kind = \"interruptible\"\n"),
    ask("boiler-kw", "power_kw", Number, Means("2"), "The heater's power, in kW").when(|it| it.contains_key("boiler")),
    ask("boiler-window", "window", Text, Means("22:00-07:00"), "When the heater may run").when(|it| it.contains_key("boiler")),
    ask("boiler-run", "run", Text, Means("3h"), "How long it heats each day").when(|it| it.contains_key("boiler")),

    ask("dishwasher", "device", Device, Skips("shelly:shellyplusplugs-a1b2c3"), "If you have a dishwasher, its plug's type and topic")
        .opening("[loads.dishwasher]").bringing(|_| "kind = \"uninterruptible\"\n"),
    ask("dishwasher-kw", "power_kw", Number, Means("1.2"), "The dishwasher's mean power, in kW")
        .when(|it| it.contains_key("dishwasher")),
    ask("dishwasher-window", "window", Text, Means("21:00-07:00"), "When the dishwasher may run")
        .when(|it| it.contains_key("dishwasher")),
    ask("dishwasher-run", "run", Text, Means("2h"), "About how long a cycle takes").when(|it| it.contains_key("dishwasher")),

    ask("car", "device", Device, Skips("go-e:012345"), "If you have an electric car, its charger's type and topic")
        .opening("[loads.car]").bringing(|_| "kind = \"ev\"\n"),
    ask("car-kw", "power_kw", Number, Means("11"), "The charging power, in kW").when(|it| it.contains_key("car")),
    ask("car-window", "window", Text, Means("18:00-07:00"), "When the car is at home").when(|it| it.contains_key("car")),
    ask("car-kwh", "energy_kwh", Number, Means("20"), "What the car needs each day, in kWh").when(|it| it.contains_key("car")),
];
