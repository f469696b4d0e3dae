//! The home's PV array.

use super::units::Kw;

/// What is known of the array. A service that keeps the site's details itself leaves them empty.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PvArray {
    pub location: Option<Location>,
    pub planes: Vec<Plane>,
    pub inverter: Option<Kw>,
}

/// Degrees north and east.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Location {
    pub latitude: f64,
    pub longitude: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Plane {
    pub peak: Kw,
    /// Degrees from the horizontal.
    pub tilt: f64,
    /// Compass degrees: 90 is east and 180 south.
    pub azimuth: f64,
}
