//! `[tariff.import]`, `[tariff.export]` and `[tariff.capacity]`.

use std::ops::RangeInclusive;

use super::prices::{self, Level, Reader};
use super::{origin, timetable};
use crate::config::home::Home;
use crate::config::section::Section;
use crate::model::currency::{highest_price, magnitude};
use crate::model::tariff::{Basis, CapacityTariff, Tariff, Tariffs};
use crate::model::time::SlotLength;
use crate::model::units::{Kw, Money, Percent, Price};
use crate::sources::{Chain, Conversion, Feed, Role};

#[derive(Clone, Copy)]
enum Kind {
    Flat,
    TimeOfUse,
    SameAsImport,
    Fed(Reader),
}

pub fn read(root: &Section, home: &Home) -> (Tariffs, Vec<Chain>) {
    let tariff = root.section("tariff");
    let table = |name| tariff.as_ref()?.section(name);
    if tariff.as_ref().map_or(!root.has("tariff"), |tariff| !tariff.has("import")) {
        root.complain(
            "tariff",
            "[tariff.import] is missing; add it, with lines such as source = \"flat\" and price = 0.30",
        );
    }
    let mut chains = Vec::new();
    let mut side = |name, role| read_side(&table(name)?, role, home, &mut chains);
    let (import, export) = (side("import", Role::Import), side("export", Role::Export));
    if let (Some(import), Some(export), Some(section)) = (&import, &export, table("export"))
        && export.basis == Basis::ImportMarket
        && import.basis != Basis::Market
    {
        section.complain("source", "source = \"import\" needs market prices in [tariff.import]; name a source here");
    }
    let [import, export] = [import, export].map(|side| side.unwrap_or(Tariff::flat(Price::ZERO)));
    let capacity = table("capacity").and_then(|section| capacity(&section, home));
    (Tariffs { zone: home.zone, import, export, capacity }, chains)
}

fn read_side(section: &Section, role: Role, home: &Home, chains: &mut Vec<Chain>) -> Option<Tariff> {
    let mut kinds = vec![("flat", Kind::Flat), ("time-of-use", Kind::TimeOfUse)];
    kinds.extend((role == Role::Export).then_some(("import", Kind::SameAsImport)));
    kinds.extend(prices::SOURCES.iter().map(|(name, reader)| (*name, Kind::Fed(*reader))));
    let kind = origin::kind(section, &kinds, "\"flat\"")?;
    let range = price_range(home);
    let mut tariff = Tariff {
        factor: section.number("factor", 0.0..=10.0).unwrap_or(1.0),
        add: added(section, home),
        grid_fee: section.section("grid_fee").map(|fee| timetable::read(&fee, &range)),
        vat: vat(section),
        ..Tariff::market()
    };
    tariff.basis = match kind {
        Kind::Flat => Basis::Flat(Price(section.require("price", "0.30").number("price", range)?)),
        Kind::TimeOfUse => Basis::TimeOfUse(timetable::read(section, &range)),
        Kind::SameAsImport => Basis::ImportMarket,
        Kind::Fed(reader) => {
            let (feeds, level) = read_feeds(section, reader, home);
            chains.push(Chain { role, feeds });
            let is_whole_bill = level != Level::Exchange && role == Role::Import && tariff.add == Price::ZERO;
            tariff.typical = Price(if is_whole_bill { 0.25 } else { 0.10 }) * magnitude(&home.currency).unwrap_or(1.0);
            Basis::Market
        }
    };
    Some(tariff)
}

/// The first source with its fallbacks, and what the first one's prices include.
fn read_feeds(section: &Section, reader: Reader, home: &Home) -> (Vec<Feed>, Level) {
    let first = feed(section, reader, home, Price::ZERO, Percent::ZERO);
    let level = first.as_ref().map_or(Level::Unknown, |(_, level)| *level);
    let fallbacks = origin::fallbacks(section).into_iter().filter_map(|section| {
        let reader = origin::kind(&section, prices::SOURCES, "\"energy-charts\"")?;
        let (feed, own_level) = feed(&section, reader, home, added(&section, home), vat(&section))?;
        let text = match (level, own_level) {
            (Level::Retail, Level::Exchange) if !section.has("add_per_kwh") && !section.has("vat_percent") => {
                "this source gives exchange prices, but the first one includes taxes; add add_per_kwh and vat_percent here"
            }
            (Level::Exchange, Level::Retail) => {
                "this source includes taxes, but the first one gives exchange prices; make this one the first"
            }
            _ => return Some(feed),
        };
        section.complain("source", text);
        None
    });
    (first.map(|(feed, _)| feed).into_iter().chain(fallbacks).collect(), level)
}

fn feed(section: &Section, reader: Reader, home: &Home, add: Price, vat: Percent) -> Option<(Feed, Level)> {
    let rate = section.number("conversion_rate", 0.000_01..=100_000.0);
    let source = reader(section, home)?;
    let (theirs, ours) = (&source.currency, &home.currency);
    if theirs != ours && !section.has("conversion_rate") {
        let remedy = format!("add conversion_rate = the {ours} that one {theirs} costs");
        section.complain("source", format!("this source gives {theirs}, but the home's currency is {ours}; {remedy}"));
    } else if theirs == ours && rate.is_some_and(|rate| rate != 1.0) {
        section.complain("conversion_rate", format!("this source gives {ours} already; remove conversion_rate"));
    }
    let conversion = Conversion::Price { currency: source.currency, rate: rate.unwrap_or(1.0), add, vat };
    Some((Feed { origin: source.origin, conversion }, source.level))
}

fn price_range(home: &Home) -> RangeInclusive<f64> {
    let highest = highest_price(&home.currency).0;
    -highest..=highest
}

fn added(section: &Section, home: &Home) -> Price {
    Price(section.number("add_per_kwh", price_range(home)).unwrap_or_default())
}

fn vat(section: &Section) -> Percent {
    let percent = section.number("vat_percent", 0.0..=100.0).unwrap_or_default();
    if 0.0 < percent && percent < 1.0 {
        section.complain("vat_percent", format!("vat_percent = {percent} looks like a fraction; write 20 for 20 %"));
    }
    Percent(percent)
}

fn capacity(section: &Section, home: &Home) -> Option<CapacityTariff> {
    let dearest = highest_price(&home.currency).0 * 20.0;
    let per_kw = section.require("price_per_kw", "4.5").number("price_per_kw", 0.0..=dearest);
    let interval = section.parse("interval_minutes", |minutes| {
        SlotLength::from_minutes(minutes).ok_or_else(|| "is not an averaging interval; use 15, 30 or 60".to_owned())
    });
    let included = Kw(section.number("included_kw", 0.0..=500.0).unwrap_or_default());
    Some(CapacityTariff { per_kw: Money(per_kw?), interval: interval.unwrap_or(SlotLength::Quarter), included })
}
