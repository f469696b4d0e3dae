//! Counter and power readings to energy in rows.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::book::{pieces, whole_watt_hours};
use super::counter::{Booking, Counter};
use super::row::{ROUNDING_MS, Row, SLOT, SLOT_MS};
use super::{LONGEST_COUNTER_GAP, Ledger, Prices};
use crate::model::device::Metering;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};

/// Export and PV counters often fall silent while they stand still, and wake with a rise up to this.
const WAKING_RISE: Kwh = Kwh(0.1001);
/// After this long a silence of its counter, a flow is booked from power until the counter is back.
const BRIDGE_AFTER: TimeDelta = TimeDelta::minutes(90);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Import,
    Export,
    Pv,
    Battery,
}

impl Flow {
    pub const ALL: [Self; 4] = [Self::Import, Self::Export, Self::Pv, Self::Battery];

    pub fn has_counter(self, metering: Metering) -> bool {
        match self {
            Self::Import => metering.import_counter,
            Self::Export => metering.export_counter,
            Self::Pv => metering.pv_counter,
            Self::Battery => false,
        }
    }

    /// This flow's part of its meter's signed power.
    fn part_of(self, power: Kw) -> Kw {
        match self {
            Self::Import | Self::Pv => power.max(Kw::ZERO),
            Self::Export => (-power).max(Kw::ZERO),
            Self::Battery => power,
        }
    }

    fn watt_hours(self, row: &mut Row) -> &mut i64 {
        match self {
            Self::Import => &mut row.import_wh,
            Self::Export => &mut row.export_wh,
            Self::Pv => &mut row.pv_wh,
            Self::Battery => &mut row.battery_wh,
        }
    }

    fn add_measured_time(self, row: &mut Row, milliseconds: i64) {
        let measured = match self {
            Self::Import => &mut row.grid_ms,
            Self::Pv => &mut row.pv_ms,
            Self::Battery => return row.own_logic.iter_mut().for_each(|own| own.metered = true),
            Self::Export => return,
        };
        *measured += milliseconds;
        // A quarter-hour is measured twice when the clock is put back.
        row.spread |= *measured > SLOT_MS + ROUNDING_MS;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct HeldPower {
    power: Kw,
    first_heard: Time,
    heard: Time,
    booked_until: Time,
}

/// What is known of one flow.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Meter {
    pub counter: Option<Counter>,
    power: Option<HeldPower>,
    remainder_wh: f64,
    /// What was booked from power while the counter was silent.
    bridged: Kwh,
}

impl Meter {
    /// The clock was put back by `jump`.
    pub fn rewind_power(&mut self, jump: TimeDelta) {
        if let Some(held) = &mut self.power {
            [&mut held.first_heard, &mut held.heard, &mut held.booked_until].into_iter().for_each(|time| *time -= jump);
        }
    }
}

impl Ledger {
    fn meter(&mut self, flow: Flow) -> &mut Meter {
        &mut self.state.meters[flow as usize]
    }

    /// Returns whether this is the counter's first reading.
    pub(super) fn read_counter(&mut self, flow: Flow, now: Time, value: Kwh, prices: Prices) -> bool {
        let most = self.settings.max_power;
        let Some(counter) = &mut self.meter(flow).counter else {
            self.book_power(flow, now, prices);
            self.meter(flow).counter = Some(Counter::new(now, value));
            return true;
        };
        for booking in counter.read(now, value, most).into_iter().flatten() {
            let bridged = std::mem::take(&mut self.meter(flow).bridged);
            match booking {
                Booking::Measured(span, energy) if energy < bridged => {
                    self.book_energy(flow, span, Kwh::ZERO, true, prices);
                    self.take_back(flow, now, bridged - energy);
                }
                Booking::Measured(span, energy) | Booking::Doubtful(span, energy) if bridged > Kwh::ZERO => {
                    self.book_energy(flow, span, (energy - bridged).max(Kwh::ZERO), true, prices);
                }
                Booking::Measured(span, energy) => self.book_rise(flow, span, energy, prices),
                Booking::Doubtful(span, energy) => self.book_energy(flow, span, energy, true, prices),
                Booking::TakeBack(energy) => self.take_back(flow, now, energy),
            }
        }
        false
    }

    fn book_rise(&mut self, flow: Flow, span: Span, energy: Kwh, prices: Prices) {
        let was_silent = span.length() > LONGEST_COUNTER_GAP.max(self.settings.power_expiry);
        if was_silent && flow != Flow::Import && energy <= WAKING_RISE {
            let woke = span.end - SLOT.duration();
            self.book_energy(flow, Span::new(span.start, woke), Kwh::ZERO, false, prices);
            self.book_energy(flow, Span::new(woke, span.end), energy, false, prices);
        } else {
            self.book_energy(flow, span, energy, was_silent && energy > Kwh::ZERO, prices);
        }
    }

    fn take_back(&mut self, flow: Flow, now: Time, energy: Kwh) {
        self.state.highest = self.lifetime_energy();
        let mut left = -whole_watt_hours(&mut self.meter(flow).remainder_wh, -energy.watt_hours());
        let booked = Span::new(self.state.rows_needed().start, SLOT.slot_at(now).end);
        self.book.revise(booked, |row| {
            // The false energy is in marked rows, and others are left alone.
            let taken = if row.spread { left.min(*flow.watt_hours(row)) } else { 0 };
            *flow.watt_hours(row) -= taken;
            left -= taken;
        });
    }

    pub(super) fn read_power(&mut self, flow: Flow, now: Time, power: Kw, prices: Prices) {
        self.book_power(flow, now, prices);
        let meter = self.meter(flow);
        let first_heard = meter.power.map_or(now, |held| held.first_heard);
        let before =
            meter.power.replace(HeldPower { power: flow.part_of(power), first_heard, heard: now, booked_until: now });
        // Inverters sleep at night, but a silent grid meter leaves a hole.
        let leaves_hole = flow == Flow::Import && meter.counter.is_none();
        if let Some(before) = before.filter(|before| leaves_hole && before.booked_until < now) {
            self.book.revise(Span::new(before.heard, now), |row| row.spread |= row.grid_ms < SLOT_MS);
        }
    }

    /// Books the last power reading up to `now` or its expiry, unless a counter accounts for the flow.
    pub(super) fn book_power(&mut self, flow: Flow, now: Time, prices: Prices) {
        let (expiry, expects_counter) = (self.settings.power_expiry, flow.has_counter(self.settings.metering));
        let meter = self.meter(flow);
        let Some(held) = &mut meter.power else { return };
        let span = Span::new(held.booked_until, now.min(held.heard + expiry));
        if span.start >= span.end {
            return;
        }
        held.booked_until = span.end;
        let power = held.power;
        let unbooked = match &mut meter.counter {
            Some(counter) if power == Kw::ZERO => counter.rest(span),
            Some(counter) if span.start - counter.booked_until() >= BRIDGE_AFTER => {
                meter.bridged += power * span.length();
                return self.book_energy(flow, span, power * span.length(), true, prices);
            }
            Some(_) => None,
            None => (!expects_counter || span.end - held.first_heard > LONGEST_COUNTER_GAP).then_some(span),
        };
        if let Some(span) = unbooked {
            self.book_energy(flow, span, power * span.length(), false, prices);
        }
    }

    fn book_energy(&mut self, flow: Flow, span: Span, energy: Kwh, doubtful: bool, prices: Prices) {
        let Some(place) = self.place(span) else { return };
        if flow == Flow::Battery {
            self.state.tallies.add_to_battery(energy);
        }
        let spread = doubtful || (place != span && energy != Kwh::ZERO);
        for piece in pieces(place) {
            let share = energy.watt_hours() * (piece.to - piece.from);
            let watt_hours = whole_watt_hours(&mut self.meter(flow).remainder_wh, share);
            // A long silence, or a clock that jumps ahead, must not fill the book with empty rows.
            if watt_hours != 0 || place.length() < TimeDelta::days(1) || self.book.has(piece.slot) {
                let row = self.book.edit(piece.slot, prices);
                *flow.watt_hours(row) += watt_hours;
                flow.add_measured_time(row, piece.milliseconds);
                row.spread |= spread;
                row.has_pv |= flow == Flow::Pv;
            }
        }
    }
}
