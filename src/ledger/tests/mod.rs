mod battery;
mod faults;
mod money;
mod random;
mod reversal;

use std::collections::BTreeMap;

use super::*;
use crate::model::time::at;
use crate::model::units::Price;

const COUNTERS: Metering = Metering {
    grid_power: true,
    phases: 0,
    import_counter: true,
    export_counter: true,
    pv_power: false,
    pv_counter: true,
};
const DAY: i64 = 24 * 60;

/// Counted from midnight in Vienna on 1 June 2026.
fn minute(minutes: i64) -> Time {
    at("2026-05-31T22:00:00Z") + TimeDelta::minutes(minutes)
}

fn minutes(from: i64, to: i64) -> Span {
    Span::new(minute(from), minute(to))
}

fn quotes(import: f64, estimated: bool) -> (Quote, Quote) {
    (Quote { price: Price(import), estimated }, Quote { price: Price(0.08), estimated: false })
}

fn flat(_: Span) -> (Quote, Quote) {
    quotes(0.3137, false)
}

/// 0.10 from midnight to six, and 0.40 for the rest of the day.
fn cheap_nights(span: Span) -> (Quote, Quote) {
    quotes(if (span.start - minute(0)).num_minutes().rem_euclid(DAY) < 360 { 0.1 } else { 0.4 }, false)
}

fn settings(metering: Metering) -> LedgerSettings {
    LedgerSettings {
        zone: Tz::Europe__Vienna,
        metering,
        has_pv: false,
        max_power: Kw(30.0),
        power_expiry: TimeDelta::minutes(5),
        capacity: None,
        battery: None,
    }
}

/// A ledger with its prices and a stand-in for the store.
struct Bench {
    ledger: Ledger,
    prices: fn(Span) -> (Quote, Quote),
    stored: BTreeMap<Time, Row>,
    closed: Vec<Row>,
}

impl Bench {
    fn with(settings: LedgerSettings, prices: fn(Span) -> (Quote, Quote)) -> Self {
        let ledger = Ledger::new(settings, LedgerState::default(), Vec::new());
        Self { ledger, prices, stored: BTreeMap::new(), closed: Vec::new() }
    }

    fn new(metering: Metering) -> Self {
        Self::with(settings(metering), flat)
    }

    fn advance(&mut self, now: Time) {
        self.closed.extend(self.ledger.advance(now, &self.prices));
    }

    fn hear(&mut self, now: Time, subject: Subject, reading: Reading) -> bool {
        self.advance(now);
        self.ledger.observe(now, &subject, reading, &self.prices)
    }

    fn import(&mut self, now: Time, kwh: f64) -> bool {
        self.hear(now, Subject::Grid, Reading::Counter(Kwh(kwh)))
    }

    fn power(&mut self, now: Time, kw: f64) {
        self.hear(now, Subject::Grid, Reading::Power(Kw(kw)));
    }

    fn deliver(&mut self, actual: Span, unscheduled: Span, kwh: f64) {
        self.ledger.deliver(actual, unscheduled, Kwh(kwh), &self.prices);
    }

    fn rows(&mut self) -> Vec<Row> {
        self.stored.extend(self.ledger.take_changed().into_iter().map(|row| (row.start, row)));
        self.stored.values().copied().collect()
    }

    fn row(&mut self, minutes: i64) -> Row {
        self.rows();
        self.stored[&minute(minutes)]
    }

    fn restart(&mut self) {
        let state = serde_json::from_str(&serde_json::to_string(self.ledger.state()).unwrap()).unwrap();
        self.ledger = Ledger::new(self.ledger.settings, state, self.rows());
    }

    fn report(&mut self, by: Grouping) -> LedgerReport {
        let mut report = ReportBuilder::new(self.ledger.settings.zone, "EUR", by);
        self.rows().iter().for_each(|row| report.add(row));
        report.finish()
    }

    fn total(&mut self) -> Totals {
        self.report(Grouping::Year).total
    }
}
