//! What an array makes under a cloudless sky.

use std::f64::consts::TAU;

use chrono::{Datelike, Timelike};

use crate::model::solar::{Location, Plane, PvArray};
use crate::model::time::Time;
use crate::model::units::Kw;

/// Sunlight above the atmosphere, in the kW/m² at which panels are rated.
const SOLAR_CONSTANT: f64 = 1.353;
/// Light from the rest of the sky, as a share of the direct beam.
const DIFFUSE_SHARE: f64 = 0.12;
/// What heat, wiring and the inverter leave.
const EFFICIENCY: f64 = 0.85;

/// None unless the array's place and planes are known.
pub fn power(array: &PvArray, time: Time) -> Option<Kw> {
    let [east, north, up] = toward_sun(array.location.filter(|_| !array.planes.is_empty())?, time);
    if up <= 0.0 {
        return Some(Kw::ZERO);
    }
    // Meinel's rule for the beam that is left after 1 / up atmospheres.
    let beam = SOLAR_CONSTANT * 0.7_f64.powf(up.powf(-0.678));
    let output = |plane: &Plane| {
        let ((sin_tilt, cos_tilt), (to_east, to_north)) =
            (plane.tilt.to_radians().sin_cos(), plane.azimuth.to_radians().sin_cos());
        let facing = sin_tilt * (east * to_east + north * to_north) + cos_tilt * up;
        plane.peak * beam * (facing.max(0.0) + DIFFUSE_SHARE * (1.0 + cos_tilt) / 2.0) * EFFICIENCY
    };
    let total: Kw = array.planes.iter().map(output).sum();
    Some(array.inverter.map_or(total, |inverter| total.min(inverter)))
}

/// The unit vector to the sun, as east, north and up; good to about a degree.
fn toward_sun(location: Location, time: Time) -> [f64; 3] {
    let season = TAU * (f64::from(time.ordinal()) - 81.0) / 365.0;
    let declination = 23.44_f64.to_radians() * season.sin();
    let minutes_fast = 9.87 * (2.0 * season).sin() - 7.53 * season.cos() - 1.5 * season.sin();
    let solar_hours =
        f64::from(time.num_seconds_from_midnight()) / 3600.0 + location.longitude / 15.0 + minutes_fast / 60.0;
    let (sin_hour, cos_hour) = (TAU * (solar_hours - 12.0) / 24.0).sin_cos();
    let (sin_latitude, cos_latitude) = location.latitude.to_radians().sin_cos();
    let (sin_declination, cos_declination) = declination.sin_cos();
    [
        -cos_declination * sin_hour,
        sin_declination * cos_latitude - cos_declination * sin_latitude * cos_hour,
        sin_declination * sin_latitude + cos_declination * cos_latitude * cos_hour,
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time::at;

    const VIENNA: Location = Location { latitude: 48.2, longitude: 16.4 };
    const SYDNEY: Location = Location { latitude: -33.9, longitude: 151.2 };

    fn roof(location: Location, azimuth: f64, time: &str) -> f64 {
        let planes = vec![Plane { peak: Kw(10.0), tilt: 35.0, azimuth }];
        power(&PvArray { location: Some(location), planes, inverter: None }, at(time)).unwrap().0
    }

    #[test]
    fn the_midsummer_noon_sun_stands_where_the_latitude_puts_it() {
        let [east, north, up] = toward_sun(VIENNA, at("2026-06-21T10:56:00Z"));
        assert!((up.asin().to_degrees() - (90.0 - 48.2 + 23.44)).abs() < 0.5);
        assert!(east.abs() < 0.01 && north < 0.0);
    }

    #[test]
    fn a_roof_makes_most_when_it_faces_the_sun_and_nothing_at_night() {
        assert!((7.5..10.0).contains(&roof(VIENNA, 180.0, "2026-06-21T11:00:00Z")));
        assert!(roof(VIENNA, 90.0, "2026-06-21T06:00:00Z") > 3.0 * roof(VIENNA, 270.0, "2026-06-21T06:00:00Z"));
        assert!(roof(SYDNEY, 0.0, "2026-06-21T02:00:00Z") > 3.0 * roof(SYDNEY, 180.0, "2026-06-21T02:00:00Z"));
        assert_eq!(roof(VIENNA, 180.0, "2026-06-21T23:00:00Z"), 0.0);
    }
}
