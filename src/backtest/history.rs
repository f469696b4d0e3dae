//! What a home measured and paid, and where the record has gaps.

use serde::Serialize;

use super::provenance::Provenance;
use super::track::{QUARTER, Track};
use crate::model::tariff::{Direction, Market, Tariffs};
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::{Kw, Price};

#[derive(Clone, Debug)]
pub struct History {
    /// They turn the two tracks of prices into those on the bill.
    pub tariffs: Tariffs,
    pub import_price: Option<Track>,
    pub export_price: Option<Track>,
    pub base: Track,
    pub pv: Option<Track>,
    /// It may have gaps, as the daemon then estimates.
    pub pv_forecast: Option<Track>,
    pub provenance: Option<Provenance>,
}

/// What was true in one quarter-hour.
#[derive(Clone, Copy, Debug)]
pub struct Quarter {
    pub span: Span,
    pub import: Price,
    pub export: Price,
    pub base: Kw,
    pub pv: Kw,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Gap {
    #[serde(flatten)]
    pub span: Span,
    pub missing: Vec<&'static str>,
}

impl History {
    fn needed(&self) -> impl Iterator<Item = (&'static str, &Track)> {
        let tracks = [
            ("import price", self.import_price.as_ref()),
            ("export price", self.export_price.as_ref()),
            ("base load", Some(&self.base)),
            ("PV", self.pv.as_ref()),
        ];
        tracks.into_iter().filter_map(|(name, track)| Some((name, track?)))
    }

    /// The finest step of the tracks.
    pub fn step(&self) -> SlotLength {
        self.needed().map(|(_, track)| track.step).fold(SlotLength::Hour, SlotLength::min)
    }

    /// The time that all tracks reach.
    fn extent(&self) -> Option<Span> {
        self.needed().map(|(_, track)| track.extent()).reduce(|a, b| a?.intersection(b?))?
    }

    /// The unbroken stretches within `wanted`, and the gaps between them.
    pub fn stretches(&self, wanted: Span) -> (Vec<Span>, Vec<Gap>) {
        let (mut stretches, mut gaps) = (Vec::<Span>::new(), Vec::<Gap>::new());
        let span = self.extent().and_then(|extent| extent.intersection(wanted));
        for quarter in span.into_iter().flat_map(|span| QUARTER.slots_over(span)) {
            let missing = self.missing_at(quarter.start);
            match (stretches.last_mut(), gaps.last_mut()) {
                (Some(last), _) if missing.is_empty() && last.end == quarter.start => last.end = quarter.end,
                _ if missing.is_empty() => stretches.push(quarter),
                (_, Some(last)) if last.span.end == quarter.start => {
                    last.span.end = quarter.end;
                    last.missing.extend(missing);
                    last.missing.sort_unstable();
                    last.missing.dedup();
                }
                _ => gaps.push(Gap { span: quarter, missing }),
            }
        }
        (stretches, gaps)
    }

    fn missing_at(&self, time: Time) -> Vec<&'static str> {
        self.needed().filter(|(_, track)| track.at(time).is_none()).map(|(name, _)| name).collect()
    }

    /// When each track begins and ends, to explain why they have nothing in common.
    pub fn coverage(&self) -> String {
        let describe = |(name, track): (&str, &Track)| match track.extent() {
            Some(span) => format!("{name} from {} to {}", span.start.date_naive(), span.end.date_naive()),
            None => format!("no {name}"),
        };
        self.needed().map(describe).collect::<Vec<_>>().join(", ")
    }

    pub fn market(&self, span: Span) -> Market {
        let prices = |track: &Option<Track>| track.as_ref().map(|track| track.series(span, Price)).unwrap_or_default();
        Market { import: prices(&self.import_price), export: prices(&self.export_price), ..Market::default() }
    }

    /// `span` lies within a stretch.
    pub fn quarters(&self, span: Span) -> Vec<Quarter> {
        let market = self.market(span);
        let quarter = |span: Span| {
            let power = |track: &Track| Kw(track.at(span.start).unwrap_or_default());
            Quarter {
                span,
                import: self.tariffs.quote(&market, Direction::Import, span).price,
                export: self.tariffs.quote(&market, Direction::Export, span).price,
                base: power(&self.base),
                pv: self.pv.as_ref().map(power).unwrap_or_default(),
            }
        };
        QUARTER.slots_over(span).map(quarter).collect()
    }
}
