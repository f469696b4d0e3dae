//! The home battery: what it reports, and what it should do within its limit on wear.

mod modes;
mod orders;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::fault::Fault;
use super::guard::{Claim, PerLine, Standing, Steps};
use super::moment::{Moment, Sensed, Streak};
use super::planning::{Schedule, SlotPlan};
use super::view::BatteryView;
use super::wear::Wear;
use crate::ledger::Tallies;
use crate::model::device::{BatteryMode, Command, Reading};
use crate::model::load::Battery;
use crate::model::time::Time;
use crate::model::units::{Kw, Kwh, Percent};
use modes::Situation;

/// A resting battery reports its charge only when it changes.
const CHARGE_LIFE: TimeDelta = TimeDelta::hours(12);
/// Less than this is the noise of a house.
const NOTABLE: Kw = Kw(0.25);
/// Even a slow inverter and a late meter show an order by then.
const SHOWS_ON_METER: TimeDelta = TimeDelta::seconds(12);
/// The two meters that give the house's need do not follow a change of mode at the same moment.
const SHORTEST_MODE: TimeDelta = TimeDelta::minutes(1);
const POWER_STEP: Kw = Kw(0.1);
const DISOBEDIENT_AFTER: TimeDelta = TimeDelta::minutes(15);
/// A slow battery may begin a slot this late.
const LATE_CHANGE: TimeDelta = TimeDelta::minutes(2);
/// It can be counted on to help only with this much above its reserve.
const HELPS_FROM: Percent = Percent(5.0);

/// What is stored of it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct BatteryRecord {
    /// None while it is left to its own logic.
    mode: Option<BatteryMode>,
    power: Kw,
    wear: Wear,
    /// When a slow battery had its last command.
    written_at: Option<Time>,
}

#[derive(Debug)]
pub struct HomeBattery {
    pub settings: Battery,
    pub record: BatteryRecord,
    pub power: Sensed<Kw>,
    pub charge: Sensed<Percent>,
    pub is_unsaved: bool,
    is_reachable: bool,
    reached_at: Time,
    sent: Option<(Command, Time)>,
    changed_at: Option<Time>,
    /// It has not been heard since then, so it may have missed that change of mode.
    is_unheard: bool,
    /// The house's need as last measured, when both meters had followed the last new order.
    need: Option<Kw>,
    ordered_at: Option<Time>,
    asked_at: Option<Time>,
    /// What a battery that chooses its own power was seen to charge with.
    own_power: Option<Kw>,
    disobeys: Streak,
    /// It has covered the house by itself since it was last steered.
    is_seen_free: bool,
}

/// A mode, and its power: charging is positive.
pub type BatteryWish = (BatteryMode, Kw);

/// The energy above the reserve; negative below it.
pub fn usable(battery: &Battery, charge: Percent) -> Kwh {
    battery.capacity * (charge - battery.reserve).fraction()
}

impl HomeBattery {
    pub fn new(settings: Battery, record: BatteryRecord, now: Time) -> Self {
        Self {
            settings,
            record,
            power: Sensed::default(),
            charge: Sensed::default(),
            is_unsaved: false,
            is_reachable: false,
            reached_at: now,
            sent: None,
            changed_at: None,
            is_unheard: false,
            need: None,
            ordered_at: None,
            asked_at: None,
            own_power: None,
            disobeys: Streak::default(),
            is_seen_free: false,
        }
    }

    pub fn with_settings(self, settings: Battery) -> Self {
        Self { settings, sent: None, ..self }
    }

    /// Its device has been swapped for another, of which nothing is known.
    pub fn forget_device(&mut self) {
        *self =
            Self { is_reachable: self.is_reachable, ..Self::new(self.settings, self.record.clone(), self.reached_at) };
    }

    pub fn hear(&mut self, reading: Reading, retained: bool, now: Time) {
        match reading {
            Reading::StateOfCharge(charge) => self.charge.set(charge, now),
            Reading::Online(false) => {
                self.charge.clear();
                self.is_unheard = true;
            }
            _ if retained => {}
            Reading::Online(true) => {
                // It may have restarted, and gone back to its own logic.
                if self.is_steered() {
                    self.record.wear.note_change(now);
                }
                // A slow one may as well still follow its order, and cannot be given it again at once.
                self.record.mode.take_if(|_| !self.settings.device.pace.is_slow());
                self.sent = None;
            }
            Reading::Power(power) => {
                self.power.set(power, now);
                if std::mem::take(&mut self.is_unheard) && self.changed_at < Some(now - SHORTEST_MODE - self.lag()) {
                    self.record.wear.postpone_last_change(now);
                    self.sent = None;
                }
                let is_charging = self.record.mode == Some(BatteryMode::Charge) && power > NOTABLE;
                self.own_power =
                    if is_charging { Some(self.own_power.unwrap_or_default().max(power)) } else { self.own_power };
            }
            _ => {}
        }
    }

    pub fn set_reachable(&mut self, is_reachable: bool, now: Time) {
        (self.is_reachable, self.reached_at, self.sent) = (is_reachable, now, None);
    }

    pub fn update(&mut self, grid: Sensed<Kw>, power_life: TimeDelta, moment: &Moment) {
        self.power.expire(moment, power_life);
        self.charge.expire(moment, CHARGE_LIFE);
        let need = grid.get().zip(self.power.get()).map(|(grid, flow)| grid - flow);
        // A reading from before an order, taken with one from after it, would make a set point swing for ever.
        let older_reading = grid.taken_at().min(self.power.taken_at());
        let shows_order = older_reading >= self.ordered_at.map(|at| at + SHOWS_ON_METER + self.lag());
        if need.is_none() || self.need.is_none() || shows_order {
            self.need = need;
        }
        let covers =
            grid.get().zip(self.power.get()).is_some_and(|(grid, flow)| grid.abs() < NOTABLE && flow < -NOTABLE);
        self.is_seen_free = !self.is_steered() && (self.is_seen_free || (shows_order && covers));
        self.disobeys.note(self.goes_against_its_order(grid.get()), moment.now);
    }

    /// The energy above the reserve, if it is known.
    pub fn stored(&self) -> Option<Kwh> {
        self.charge.get().map(|charge| usable(&self.settings, charge))
    }

    /// None, for lack of a plan or a state of charge, leaves the battery to its own logic.
    pub fn wish(
        &self,
        schedule: Option<&Schedule>,
        has_unplanned_charging: bool,
        moment: &Moment,
    ) -> Option<BatteryWish> {
        let schedule = schedule.filter(|schedule| schedule.has_battery)?;
        let slot = schedule.slot_at(moment.now)?;
        let planned = modes::planned(&self.settings, slot, self.stored()?, schedule);
        let situation = Situation { need: self.need.unwrap_or(slot.grid - slot.battery), has_unplanned_charging };
        let corrected = modes::corrected(planned, &self.settings, slot, schedule, situation);
        let (present, wear) = (self.mode(), &self.record.wear);
        // A correction saves little, so none is made once the mode has changed often.
        let may_correct = corrected.0 == present || has_unplanned_charging || !wear.is_running_low(moment);
        let (mode, power) = if may_correct { corrected } else { planned };
        let is_too_soon = || self.changed_at.is_some_and(|at| !moment.reached(at + SHORTEST_MODE));
        let is_too_late = !has_unplanned_charging && self.would_hold_up_next_slot(mode, slot, schedule, moment.now);
        let must_wait = is_too_late || (mode != BatteryMode::SelfConsume && self.is_busy(moment));
        let is_selling_reserve = present == BatteryMode::Export && self.stored()? <= Kwh::ZERO;
        Some(match mode {
            _ if must_wait && is_selling_reserve => (BatteryMode::SelfConsume, Kw::ZERO),
            _ if must_wait => (present, self.record.power),
            _ if mode != present && present == self.resting_mode() && is_too_soon() => (present, Kw::ZERO),
            // Charging may have to give way in two changes: to holding, and then to helping.
            BatteryMode::Charge if mode != present && !wear.allows(3, moment) => (self.resting_mode(), Kw::ZERO),
            BatteryMode::Charge if !self.settings.device.sets_power() => (mode, self.own_power.unwrap_or(power)),
            _ if self.within_wear(mode, moment) == mode => (mode, power),
            _ => (self.resting_mode(), Kw::ZERO),
        })
    }

    /// On its own logic it claims nothing. Giving way means going back to that, and covering the house.
    pub fn claim(&self, wish: Option<BatteryWish>, shares: PerLine<f64>, moment: &Moment) -> Claim {
        let wish = wish.filter(|(mode, _)| *mode != BatteryMode::SelfConsume);
        let step = |power: Kw| if self.settings.device.sets_power() { POWER_STEP } else { power.max(POWER_STEP) };
        Claim {
            wish: wish.map(|(_, power)| power),
            steps: wish
                .filter(|(mode, _)| *mode != BatteryMode::Export && !self.is_busy(moment))
                .map(|(_, power)| Steps { least: Kw::ZERO, step: step(power) }),
            is_on: self.is_steered(),
            may_be_starting: false,
            draw: self.power.get().unwrap_or(self.ordered_power()),
            measured_at: self.power.taken_at().map(|taken| taken - self.lag()),
            draw_when_off: -self.help(),
            shares,
            answers: self.is_reachable,
            settles_in: self.settings.device.pace.confirms_within,
            lag: self.lag(),
            standing: Standing::Storage,
            rank: 0,
            is_pressing: false,
        }
    }

    /// It follows an order, and not its own logic.
    pub fn is_steered(&self) -> bool {
        self.mode() != BatteryMode::SelfConsume
    }

    /// What it gives by itself as the house needs it.
    pub fn own_help(&self) -> Kw {
        if self.mode() == BatteryMode::SelfConsume { self.help() } else { Kw::ZERO }
    }

    /// For a home with no grid meter: what it takes on our order, less what it would give.
    pub fn estimated_power(&self) -> Kw {
        let ordered = self.ordered_power();
        self.power.get().filter(|_| ordered > Kw::ZERO).map_or(ordered, |measured| measured.min(ordered))
            - self.own_help()
    }

    pub fn faults(&self, is_settled: bool, moment: &Moment) -> Option<Fault> {
        if self.disobeys.lasted(moment, DISOBEDIENT_AFTER + self.lag()) {
            let words = "The battery does not do as it is told; check that its inverter allows outside control.";
            return Some(Fault::general("battery_disobeys", words));
        }
        let words = "The battery's charge is unknown, so it is left to its own logic; check its sensor.";
        (self.charge.get().is_none() && is_settled).then(|| Fault::general("battery_charge_unknown", words))
    }

    pub fn view(&self, tallies: &Tallies) -> BatteryView {
        BatteryView {
            charge_percent: self.charge.get(),
            power_kw: self.power.get(),
            mode: self.record.mode,
            charged_kwh: tallies.charged.shown(),
            discharged_kwh: tallies.discharged.shown(),
        }
    }

    pub fn shift(&mut self, by: TimeDelta) {
        let sent = self.sent.as_mut().map(|(_, at)| at);
        let times = [
            sent,
            self.changed_at.as_mut(),
            self.ordered_at.as_mut(),
            self.asked_at.as_mut(),
            self.record.written_at.as_mut(),
            Some(&mut self.reached_at),
        ];
        times.into_iter().flatten().for_each(|time| *time += by);
        self.power.shift(by);
        self.charge.shift(by);
        self.record.wear.shift(by);
        self.disobeys = Streak::default();
    }

    fn mode(&self) -> BatteryMode {
        self.record.mode.unwrap_or(BatteryMode::SelfConsume)
    }

    /// A slow battery that is given `mode` now could not be given the next slot's in time.
    fn would_hold_up_next_slot(&self, mode: BatteryMode, slot: &SlotPlan, schedule: &Schedule, now: Time) -> bool {
        let pace = self.settings.device.pace;
        let renewal = self.record.written_at.zip(pace.lapses_after).map(|(at, lapse)| at + lapse / 2);
        let is_written_anyway = self.is_steered() && renewal.is_some_and(|at| now >= at);
        let differs = |next| modes::planned(&self.settings, next, slot.stored_after, schedule).0 != mode;
        now + pace.shortest_spell() > slot.span.end + LATE_CHANGE
            && !is_written_anyway
            && schedule.slot_at(slot.span.end).is_some_and(differs)
    }

    fn lag(&self) -> TimeDelta {
        self.settings.device.pace.lag()
    }

    fn ordered_power(&self) -> Kw {
        if let Some((Command::Battery(order), _)) = self.sent { order.power } else { Kw::ZERO }
    }

    fn resting_mode(&self) -> BatteryMode {
        if self.mode() == BatteryMode::Hold { BatteryMode::Hold } else { BatteryMode::SelfConsume }
    }

    fn within_wear(&self, mode: BatteryMode, moment: &Moment) -> BatteryMode {
        let is_allowed = mode == self.mode() || mode == BatteryMode::SelfConsume || self.record.wear.allows(2, moment);
        if is_allowed { mode } else { self.resting_mode() }
    }

    fn help(&self) -> Kw {
        let has_energy = self.charge.get().is_some_and(|charge| charge > self.settings.reserve + HELPS_FROM);
        if has_energy { self.settings.max_discharge } else { Kw::ZERO }
    }
}
