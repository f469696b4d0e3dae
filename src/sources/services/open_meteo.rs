//! Open-Meteo: sunlight on a tilted plane, which is turned into power here.

use chrono::TimeDelta;
use serde_json::Value;

use super::from_south;
use crate::model::series::Point;
use crate::model::solar::{Location, Plane};
use crate::model::units::Percent;
use crate::sources::json;
use crate::sources::reading::{Fault, Reading, Row, Sample, Unit};
use crate::sources::service::{Query, Request, Rhythm, Service};
use crate::text::moment::{self, Moment};

const IRRADIANCE: &str = "global_tilted_irradiance";
const TEMPERATURE: &str = "temperature_2m";
const BLOCKS: [(&str, TimeDelta); 2] = [("minutely_15", TimeDelta::minutes(15)), ("hourly", TimeDelta::hours(1))];

/// A panel's rating holds at this irradiance in W/m² and this cell temperature in °C.
const RATED_IRRADIANCE: f64 = 1000.0;
const RATED_TEMPERATURE: f64 = 25.0;
/// Cells run 25 °C above the air at 800 W/m², and lose 0.4 % for each degree.
const WARMING: f64 = 25.0 / 800.0;
const LOSS_PER_DEGREE: f64 = 0.004;
const AIR_WHERE_UNKNOWN: f64 = 15.0;

#[derive(Clone, Debug)]
pub struct OpenMeteo {
    pub location: Location,
    pub planes: Vec<Plane>,
    /// In cables, the inverter and dirt.
    pub loss: Percent,
}

impl Service for OpenMeteo {
    fn name(&self) -> &'static str {
        "open-meteo"
    }

    fn home(&self) -> &str {
        "https://api.open-meteo.com"
    }

    fn rhythm(&self) -> Rhythm {
        Rhythm::Every(TimeDelta::hours(1))
    }

    /// Days are counted in GMT, so one more at each end covers the home's today and tomorrow in any zone.
    fn requests(&self, _: &Query) -> Vec<Request> {
        let request = |plane: &Plane| {
            Request::to(["v1", "forecast"])
                .with("latitude", self.location.latitude)
                .with("longitude", self.location.longitude)
                .with("tilt", plane.tilt)
                .with("azimuth", from_south(plane))
                .with("minutely_15", format!("{IRRADIANCE},{TEMPERATURE}"))
                .with("past_days", 1)
                .with("forecast_days", 3)
                .with("timeformat", "unixtime")
                .with("timezone", "GMT")
        };
        self.planes.iter().map(request).collect()
    }

    fn read(&self, body: &str, index: usize, _: &Query) -> Result<Reading, Fault> {
        let reply = json::parse(body)?;
        let sunlight = Reading::new(Unit::Irradiance, rows(&reply, IRRADIANCE)?)?;
        let air = Reading::unchecked(Unit::Irradiance, rows(&reply, TEMPERATURE).unwrap_or_default())?.series;
        let peak = self.planes.get(index).map_or(0.0, |plane| plane.peak.0) * (1.0 - self.loss.fraction());
        let power = |point: &Point<Sample>| {
            let air = air.at(point.start).map_or(AIR_WHERE_UNKNOWN, |air| air.mean.clamp(-60.0, 60.0));
            Point { value: point.value.map(|irradiance| peak * share_of_rating(irradiance, air)), ..*point }
        };
        Ok(Reading { unit: Unit::Kw, series: sunlight.series.points().iter().map(power).collect(), ..sunlight })
    }
}

fn share_of_rating(irradiance: f64, air: f64) -> f64 {
    let cell = air + irradiance * WARMING;
    irradiance / RATED_IRRADIANCE * (1.0 - LOSS_PER_DEGREE * (cell - RATED_TEMPERATURE))
}

pub fn parse(body: &str) -> Result<Reading, Fault> {
    Reading::new(Unit::Irradiance, rows(&json::parse(body)?, IRRADIANCE)?)
}

/// Each value belongs to the step before its timestamp.
fn rows(reply: &Value, variable: &str) -> Result<Vec<Row>, Fault> {
    let (block, step) =
        BLOCKS.into_iter().find(|(block, _)| reply[block].get(variable).is_some()).ok_or_else(|| {
            json::complaint(reply).unwrap_or_else(|| {
                Fault::malformed(format!("the reply has no {variable}; ask for it, with the panels' tilt and azimuth"))
            })
        })?;
    // One offset holds for the whole reply, even across a clock change.
    let offset = TimeDelta::seconds(reply["utc_offset_seconds"].as_i64().unwrap_or(0).clamp(-86_400, 86_400));
    let row = |(time, value): (&Value, &Value)| {
        let end = match moment::parse(&json::plain(time), None).map_err(|_| json::wrong("time", time, "a time"))? {
            Moment::Exact(end) => end,
            Moment::Local(label) => label.and_utc() - offset,
        };
        Ok(Row::new(end - step, Some(end), json::as_number(value, variable)?))
    };
    json::side_by_side(&reply[block], "time", variable)?.map(row).collect()
}
