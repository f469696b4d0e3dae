//! ENTSO-E's transparency platform: XML in which a price that repeats is left out.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use roxmltree::{Document, Node, ParsingOptions};

use super::{iso_minutes, pick_area};
use crate::model::secret::Secret;
use crate::model::time::Time;
use crate::sources::json::refuse_web_page;
use crate::sources::reading::{Fault, Reading, Row, Unit, scaled};
use crate::sources::service::{Query, Request, Rhythm, Service};
use crate::text::{excerpt, moment};

const MOST_NODES: u32 = 200_000;
/// A year of quarter-hours. A few bytes can claim any number.
const MOST_ROWS: i64 = 36_000;

pub const ZONES: [(&str, &str); 21] = [
    ("AT", "10YAT-APG------L"),
    ("BE", "10YBE----------2"),
    ("CH", "10YCH-SWISSGRIDZ"),
    ("DE-LU", "10Y1001A1001A82H"),
    ("DK1", "10YDK-1--------W"),
    ("DK2", "10YDK-2--------M"),
    ("ES", "10YES-REE------0"),
    ("FI", "10YFI-1--------U"),
    ("FR", "10YFR-RTE------C"),
    ("NL", "10YNL----------L"),
    ("NO1", "10YNO-1--------2"),
    ("NO2", "10YNO-2--------T"),
    ("NO3", "10YNO-3--------J"),
    ("NO4", "10YNO-4--------9"),
    ("NO5", "10Y1001A1001A48H"),
    ("PL", "10YPL-AREA-----S"),
    ("PT", "10YPT-REN------W"),
    ("SE1", "10Y1001A1001A44P"),
    ("SE2", "10Y1001A1001A45N"),
    ("SE3", "10Y1001A1001A46L"),
    ("SE4", "10Y1001A1001A47J"),
];

/// The code of a zone that is given by its name or its code.
pub fn zone_code(area: &str) -> Option<String> {
    let area = area.to_uppercase().replace('_', "-");
    let name = if area == "DE" { "DE-LU" } else { &area };
    let named = ZONES.iter().find(|zone| zone.0 == name).map(|zone| zone.1.to_owned());
    let is_code = area.len() == 16 && area.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    named.or(is_code.then_some(area))
}

fn zone_name(code: &str) -> &str {
    ZONES.iter().find(|zone| zone.1 == code).map_or(code, |zone| zone.0)
}

#[derive(Clone, Debug)]
pub struct Entsoe {
    pub zone_code: String,
    pub token: Secret,
}

impl Service for Entsoe {
    fn name(&self) -> &'static str {
        "entsoe"
    }

    fn home(&self) -> &str {
        "https://web-api.tp.entsoe.eu"
    }

    fn rhythm(&self) -> Rhythm {
        Rhythm::day_ahead(13)
    }

    fn requests(&self, query: &Query) -> Vec<Request> {
        let request = Request::to(["api"])
            .with("securityToken", self.token.expose())
            .with("documentType", "A44")
            .with("in_Domain", &self.zone_code)
            .with("out_Domain", &self.zone_code)
            .with("periodStart", query.span.start.format("%Y%m%d%H%M"))
            .with("periodEnd", query.span.end.format("%Y%m%d%H%M"))
            .with("contract_MarketAgreement.type", "A01");
        vec![Request { hidden: vec![self.token.clone()], ..request }]
    }

    fn read(&self, body: &str, _: usize, _: &Query) -> Result<Reading, Fault> {
        parse(body, Some(&self.zone_code))
    }
}

pub fn parse(body: &str, area: Option<&str>) -> Result<Reading, Fault> {
    refuse_web_page(body)?;
    let options = ParsingOptions { nodes_limit: MOST_NODES, ..ParsingOptions::default() };
    let document = Document::parse_with_options(body.trim_start(), options).map_err(|error| {
        Fault::malformed(format!("the reply is cut off, or is not valid XML ({})", excerpt(&error.to_string())))
    })?;
    let root = document.root_element();
    match root.tag_name().name() {
        "Publication_MarketDocument" => prices(root, area),
        "Acknowledgement_MarketDocument" => match required(root, &["Reason", "text"])? {
            reason if reason.starts_with("No matching data found") => Ok(Reading::empty(Unit::price("EUR"))),
            reason => Err(Fault::said(reason)),
        },
        other => Err(Fault::malformed(format!("the reply is a {}, not a document of prices", excerpt(other)))),
    }
}

fn prices(root: Node, area: Option<&str>) -> Result<Reading, Fault> {
    let wanted = area.map(|area| zone_code(area).unwrap_or_else(|| area.to_owned()));
    let zones = children(root, "TimeSeries").filter_map(zone_of);
    let zone = pick_area(zones, wanted.as_deref().map(zone_name))?;
    let (mut rows, mut currencies) = (Vec::new(), Vec::new());
    for series in children(root, "TimeSeries").filter(|series| zone_of(*series) == zone && is_main_auction(*series)) {
        let measure = required(series, &["price_Measure_Unit.name"])?;
        if !measure.eq_ignore_ascii_case("MWH") {
            return Err(Fault::malformed(format!("the prices are per {}, not per MWh", excerpt(measure))));
        }
        currencies.push(required(series, &["currency_Unit.name"])?);
        let repeats_are_left_out = text(series, &["curveType"]) == Some("A03");
        for period in children(series, "Period") {
            read_period(period, repeats_are_left_out, &mut rows)?;
        }
    }
    currencies.dedup();
    match currencies[..] {
        [] => Ok(Reading::empty(Unit::price("EUR"))),
        [currency] => Reading::new(Unit::price(currency), rows),
        _ => Err(Fault::malformed("the reply mixes currencies")),
    }
}

fn zone_of<'a>(series: Node<'a, '_>) -> Option<&'a str> {
    text(series, &["in_Domain.mRID"]).map(zone_name)
}

/// Sequence 2 is an earlier, smaller auction. Its prices look right, and are on nobody's bill.
fn is_main_auction(series: Node) -> bool {
    text(series, &["classificationSequence_AttributeInstanceComponent.position"]).is_none_or(|number| number == "1")
        && text(series, &["contract_MarketAgreement.type"]).is_none_or(|kind| kind == "A01")
}

fn read_period(period: Node, repeats_are_left_out: bool, rows: &mut Vec<Row>) -> Result<(), Fault> {
    let time = |name| read(period, &["timeInterval", name], |text| moment::parse(text, None).ok().map(|m| m.or_utc()));
    let (start, end): (Time, Time) = (time("start")?, time("end")?);
    let step: TimeDelta = read(period, &["resolution"], iso_minutes)?;
    let slots = (end - start).num_minutes() / step.num_minutes();
    if slots < 1 || slots + rows.len() as i64 > MOST_ROWS {
        return Err(Fault::malformed(format!("a period is empty, or there are more than {MOST_ROWS} prices")));
    }
    let points = children(period, "Point").map(|point| {
        let position = read(point, &["position"], |text| text.parse().ok().filter(|n| (1..=slots).contains(n)))?;
        Ok((position, read(point, &["price.amount"], |text| text.parse::<f64>().ok().filter(|n| n.is_finite()))?))
    });
    let points = points.collect::<Result<BTreeMap<i64, f64>, Fault>>()?;
    let mut price = None;
    for position in 1..=slots {
        price = points.get(&position).map(|price| scaled(*price, 1000.0)).or(price.filter(|_| repeats_are_left_out));
        let end = start + step * position as i32;
        rows.push(Row::new(end - step, Some(end), price));
    }
    Ok(())
}

/// By local name, since the namespace changes with the document's version.
fn children<'a, 'x>(parent: Node<'a, 'x>, name: &'static str) -> impl Iterator<Item = Node<'a, 'x>> {
    parent.children().filter(move |child| child.tag_name().name() == name)
}

fn text<'a>(from: Node<'a, '_>, path: &[&'static str]) -> Option<&'a str> {
    path.iter().try_fold(from, |node, name| children(node, name).next())?.text().map(str::trim)
}

fn required<'a>(from: Node<'a, '_>, path: &[&'static str]) -> Result<&'a str, Fault> {
    text(from, path).ok_or_else(|| Fault::malformed(format!("{} is missing or empty", path.join("/"))))
}

fn read<T>(from: Node, path: &[&'static str], parse: impl Fn(&str) -> Option<T>) -> Result<T, Fault> {
    let written = required(from, path)?;
    parse(written).ok_or_else(|| Fault::malformed(format!("{} cannot be \"{}\"", path.join("/"), excerpt(written))))
}
