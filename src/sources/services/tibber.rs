//! Tibber: the customer's own prices with tax, through GraphQL.

use serde_json::{Value, json};

use crate::model::secret::Secret;
use crate::sources::json;
use crate::sources::reading::{Cause, Fault, Reading, Row, Unit};
use crate::sources::service::{Query, Request, Rhythm, Service};
use crate::text::excerpt;

#[derive(Clone, Debug)]
pub struct Tibber {
    pub token: Secret,
    /// The id or nickname, where the account has several homes.
    pub home: Option<String>,
}

impl Service for Tibber {
    fn name(&self) -> &'static str {
        "tibber"
    }

    fn home(&self) -> &str {
        "https://api.tibber.com"
    }

    fn rhythm(&self) -> Rhythm {
        Rhythm::day_ahead(13)
    }

    /// The quarter-hourly query has been seen to come back empty while the hourly one worked.
    fn requests(&self, _: &Query) -> Vec<Request> {
        vec![Request { otherwise: Some(Box::new(self.request("HOURLY"))), ..self.request("QUARTER_HOURLY") }]
    }

    fn read(&self, body: &str, _: usize, _: &Query) -> Result<Reading, Fault> {
        parse(body, self.home.as_deref())
    }
}

impl Tibber {
    fn request(&self, resolution: &str) -> Request {
        let fields = "{startsAt total currency}";
        let prices = format!("priceInfo(resolution:{resolution}){{today{fields} tomorrow{fields}}}");
        let query = format!("{{viewer{{homes{{id appNickname currentSubscription{{{prices}}}}}}}}}");
        let body = json!({ "query": query }).to_string();
        Request { bearer: Some(self.token.clone()), body: Some(body), ..Request::to(["v1-beta", "gql"]) }
    }
}

pub fn parse(body: &str, home: Option<&str>) -> Result<Reading, Fault> {
    let reply = json::parse(body)?;
    // Errors also come with status 200.
    if let Some(error) = reply["errors"].get(0) {
        let code = error["extensions"]["code"].as_str().map(|code| format!(" ({code})")).unwrap_or_default();
        return Err(Fault::said(&format!("{}{code}", error["message"].as_str().unwrap_or("error"))));
    }
    let prices = &pick_home(&reply, home)?["currentSubscription"]["priceInfo"];
    let entries = || ["today", "tomorrow"].into_iter().filter_map(|day| prices[day].as_array()).flatten();
    let unit = entries().find_map(|entry| entry["currency"].as_str()).map_or(Unit::Price(None), Unit::price);
    let rows = entries().map(|entry| Ok(Row::new(json::time(entry, "startsAt")?, None, json::number(entry, "total")?)));
    Reading::new(unit, rows.collect::<Result<_, Fault>>()?)
}

fn pick_home<'a>(reply: &'a Value, wanted: Option<&str>) -> Result<&'a Value, Fault> {
    let viewer = &reply["data"]["viewer"];
    let homes = match viewer.get("home") {
        Some(home) => std::slice::from_ref(home),
        None => json::list(viewer, "homes").map_err(|fault| json::complaint(reply).unwrap_or(fault))?,
    };
    let names = |home: &'a Value| ["appNickname", "id"].into_iter().filter_map(|key| home[key].as_str());
    let has_contract = |home: &&Value| home["currentSubscription"]["priceInfo"].is_object();
    let is_wanted =
        |home: &&'a Value| wanted.is_none_or(|wanted| names(home).any(|name| name.eq_ignore_ascii_case(wanted)));
    let choices = || excerpt(&homes.iter().filter(has_contract).flat_map(names).collect::<Vec<_>>().join(", "));
    match homes.iter().filter(has_contract).filter(is_wanted).collect::<Vec<_>>()[..] {
        [home] => Ok(home),
        [] if !homes.iter().any(|home| has_contract(&home)) => Err(Fault::new(
            Cause::Refused,
            "no home of this account has a subscription with prices; check the contract",
        )),
        [] => Err(Fault::malformed(format!("no such home has a subscription; set home to one of: {}", choices()))),
        _ => Err(Fault::malformed(format!("several homes have a subscription; set home to one of: {}", choices()))),
    }
}
