//! The `[pv]` table: the array, and the sources of its forecast.

use chrono_tz::Tz;

use super::mapped::{self, Content};
use super::origin::{self, code, web};
use crate::config::homeassistant::require_server;
use crate::config::section::Section;
use crate::model::solar::{Location, Plane, PvArray};
use crate::model::units::{Kw, Percent};
use crate::sources::homeassistant::Source;
use crate::sources::services::forecast_solar::ForecastSolar;
use crate::sources::services::open_meteo::OpenMeteo;
use crate::sources::services::solcast::Solcast;
use crate::sources::{Chain, Conversion, Feed, LARGEST_ARRAY_KW, Origin, Role};

const MOST_PLANES: usize = 6;

/// Reads a source from its own table, which is `[pv]` itself or one of its fallbacks.
type Reader = fn(&Section, &Site) -> Option<Origin>;

const SOURCES: &[(&str, Reader)] = &[
    ("forecast-solar", forecast_solar),
    ("open-meteo", open_meteo),
    ("solcast", solcast),
    ("homeassistant", homeassistant),
    ("json", |section, site| mapped::json(section, site.content())),
    ("csv", |section, site| mapped::csv(section, site.content())),
    ("daily", daily),
    ("clear-sky", clear_sky),
];

struct Site<'a> {
    table: &'a Section<'a>,
    array: &'a PvArray,
    zone: Tz,
}

impl Site<'_> {
    fn content(&self) -> Content {
        Content { currency: None, home_zone: self.zone }
    }

    /// The place and the planes, for a source that cannot do without them.
    fn required(&self) -> Option<(Location, Vec<Plane>)> {
        self.table.require("latitude", "48.2").require("longitude", "16.4");
        self.table.require("planes", "[{ kwp = 5, tilt = 30, azimuth = 180 }]");
        Some((self.array.location?, self.array.planes.clone()))
    }
}

pub fn read(section: &Section, zone: Tz) -> (PvArray, Chain) {
    let array = array(section);
    let site = Site { table: section, array: &array, zone };
    let peak = Some(array.planes.iter().map(|plane| plane.peak).sum()).filter(|peak| *peak > Kw::ZERO);
    let feeds = std::iter::once(section.clone()).chain(origin::fallbacks(section)).filter_map(|table| {
        let origin = origin::kind(&table, SOURCES, "\"forecast-solar\"")?(&table, &site)?;
        Some(Feed { origin, conversion: Conversion::Power { peak, inverter: array.inverter } })
    });
    let chain = Chain { role: Role::Pv, feeds: feeds.collect() };
    (array, chain)
}

fn array(section: &Section) -> PvArray {
    if section.has("latitude") || section.has("longitude") {
        section.require("latitude", "48.2").require("longitude", "16.4");
    }
    let place = section.number("latitude", -90.0..=90.0).zip(section.number("longitude", -180.0..=180.0));
    let tables = section.sections("planes");
    if tables.len() > MOST_PLANES || (tables.is_empty() && section.has("planes")) {
        section.complain("planes", format!("planes must list 1 to {MOST_PLANES} roof planes; join similar ones"));
    }
    PvArray {
        location: place.map(|(latitude, longitude)| Location { latitude, longitude }),
        planes: tables.iter().filter_map(plane).collect(),
        inverter: section.number("inverter_kw", 0.1..=LARGEST_ARRAY_KW).map(Kw),
    }
}

fn plane(section: &Section) -> Option<Plane> {
    let peak = section.require("kwp", "5").number("kwp", 0.05..=200.0);
    let tilt = section.require("tilt", "30").number("tilt", 0.0..=90.0);
    let azimuth = section.require("azimuth", "180").parse("azimuth", |degrees: f64| match degrees {
        0.0..=360.0 => Ok(degrees),
        _ => Err("is not a compass bearing; use 0 to 360, with 90 for east, 180 for south and 270 for west".to_owned()),
    });
    Some(Plane { peak: Kw(peak?), tilt: tilt?, azimuth: azimuth? })
}

fn forecast_solar(section: &Section, site: &Site) -> Option<Origin> {
    let key = section.secret("api_key");
    web(section, site.required().map(|(location, planes)| ForecastSolar { location, planes, key: key.clone() }), key)
}

fn open_meteo(section: &Section, site: &Site) -> Option<Origin> {
    let loss = Percent(section.number("loss_percent", 0.0..=90.0).unwrap_or(10.0));
    web(section, site.required().map(|(location, planes)| OpenMeteo { location, planes, loss }), None)
}

fn solcast(section: &Section, _: &Site) -> Option<Origin> {
    let sites = section.require("site", "\"abcd-1234\"").parse("site", |sites: Vec<String>| match sites.len() {
        1..=MOST_PLANES => sites.into_iter().map(code).collect::<Result<Vec<_>, _>>(),
        _ => Err(format!("must name 1 to {MOST_PLANES} sites")),
    });
    let fewest = sites.as_ref().map_or(1, |sites| sites.len() as i64);
    let calls_per_day = section.whole("calls_per_day", fewest..=10_000).unwrap_or(10);
    let key = section.required_secret("api_key");
    web(section, sites.zip(key.clone()).map(|(sites, key)| Solcast { sites, key, calls_per_day }), key)
}

fn homeassistant(section: &Section, _: &Site) -> Option<Origin> {
    require_server(section, "source");
    Some(Origin::HomeAssistant(Source::SolarForecast))
}

fn daily(section: &Section, _: &Site) -> Option<Origin> {
    section.require("power_kw", "[0, 0, …] with 24, 48 or 96 values").parse("power_kw", |values: Vec<f64>| {
        if ![24, 48, 96].contains(&values.len()) {
            return Err(format!("has {} values; give 24, 48 or 96, from midnight on", values.len()));
        }
        match values.iter().find(|value| !(0.0..=LARGEST_ARRAY_KW).contains(*value)) {
            Some(value) => Err(format!("has {value}, which is not between 0 and {LARGEST_ARRAY_KW}; give kilowatts")),
            None => Ok(Origin::Daily(values.into_iter().map(Kw).collect())),
        }
    })
}

/// Nothing is fetched: the estimate that bridges outages is all there is.
fn clear_sky(_: &Section, site: &Site) -> Option<Origin> {
    site.required();
    None
}
