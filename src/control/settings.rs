//! What the controller needs to know of the home.

use chrono::TimeDelta;
use chrono_tz::Tz;

use super::nightly::Nightly;
use crate::forecast::DailyShape;
use crate::model::device::{Metering, Subject};
use crate::model::load::{Battery, Load};
use crate::model::mains::Mains;
use crate::model::solar::PvArray;
use crate::model::tariff::Tariffs;
use crate::model::time::SlotLength;
use crate::model::units::{Amps, Kw, Money};
use crate::planner::{Solver, Weights};

#[derive(Clone, Debug)]
pub struct Settings {
    pub zone: Tz,
    pub currency: String,
    pub tariffs: Tariffs,
    pub pv: Option<PvArray>,
    /// The load that is not switched, until it has been learned.
    pub base_load: DailyShape,
    pub loads: Vec<Load>,
    pub battery: Option<Battery>,
    pub metering: Metering,
    pub fuse: Fuse,
    pub planning: Planning,
    /// How long a power reading is believed.
    pub reading_life: TimeDelta,
    pub dry_run: bool,
}

impl Settings {
    /// Every load, the meters and the battery.
    pub fn subjects(&self) -> Vec<Subject> {
        let loads = self.loads.iter().map(|load| Subject::Load(load.id.clone()));
        loads.chain([Subject::Grid, Subject::Pv, Subject::Battery]).collect()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Fuse {
    pub import_limit: Option<Kw>,
    /// Left out, each phase that the meter reports gets an equal share of the import limit.
    pub phase_limit: Option<Amps>,
    pub mains: Mains,
    /// How long a mild overload is borne before a relay opens.
    pub grace: TimeDelta,
}

#[derive(Clone, Debug)]
pub struct Planning {
    /// Left out, the step of the prices.
    pub slot: Option<SlotLength>,
    pub nightly: Nightly,
    pub weights: Weights,
    pub solver: Solver,
    pub seed: u64,
    pub effort: f64,
    /// The least gain for which a plan is replaced.
    pub replan_gain: Money,
}
