//! The exact request that each service is sent.

use super::server::{Server, reply};
use super::*;

const TWO_PLANES: &str = "latitude = 48.2\nlongitude = -16.4\n\
    planes = [{ kwp = 5.5, tilt = 30.4, azimuth = 90 }, { kwp = 2, tilt = 45, azimuth = 180 }]\n";

/// The requests of one round at `now`, where every one is answered with `body`.
async fn sent_at(now: Time, tables: &str, body: &str) -> Vec<String> {
    let server = Server::always("200 OK", body);
    Home::new(&format!("{tables}\nurl = '{}'", server.url)).poll(now).await;
    server.requests()
}

async fn sent_for_prices(currency: &str, settings: &str, body: &str) -> Vec<String> {
    sent_at(hour(10.0), &format!("currency = '{currency}'\n[tariff.import]\n{settings}"), body).await
}

#[tokio::test]
async fn awattar_is_asked_for_all_25_hours_of_the_long_day_and_the_day_after() {
    let sent = sent_at(at("2026-10-25T09:00:00Z"), "[tariff.import]\nsource = 'awattar'\narea = 'at'", "").await;
    let [start, end] = ["2026-10-24T22:00:00Z", "2026-10-26T23:00:00Z"].map(|time| at(time).timestamp_millis());
    assert_eq!(sent, [format!("GET /v1/marketdata?start={start}&end={end}")]);
}

#[tokio::test]
async fn energy_charts_is_always_told_the_zone() {
    let sent = sent_for_prices("EUR", "source = 'energy-charts'\narea = 'de-lu'", "").await;
    assert_eq!(sent, ["GET /price?bzn=DE-LU&start=1773097200&end=1773269999"]);
}

#[tokio::test]
async fn a_finnish_day_needs_the_market_day_before_it_from_nord_pool() {
    let server = Server::always("204 No Content", "");
    let text = format!(
        "[home]\ntimezone = 'Europe/Helsinki'\n[tariff.import]\nsource = 'nordpool'\narea = 'FI'\nurl = '{}'",
        server.url
    );
    let mut home = Home::new(FLAT);
    home.fetcher = Fetcher::new(from_text(&text).unwrap().feeds, InMemory::default());
    home.poll(hour(10.0)).await;
    let request =
        |day| format!("GET /api/DayAheadPrices?date=2026-03-{day}&market=DayAhead&deliveryArea=FI&currency=EUR");
    assert_eq!(server.requests(), ["10", "11", "09"].map(request));
}

#[tokio::test]
async fn nord_pool_is_asked_for_the_homes_currency_and_for_britains_own_market() {
    let sent = sent_for_prices("SEK", "source = 'nordpool'\narea = 'se3'", "").await;
    assert_eq!(sent[0], "GET /api/DayAheadPrices?date=2026-03-10&market=DayAhead&deliveryArea=SE3&currency=SEK");
    let sent = sent_for_prices("GBP", "source = 'nordpool'\narea = 'UK'", "").await;
    assert_eq!(sent[0], "GET /api/DayAheadPrices?date=2026-03-10&market=N2EX_DayAhead&deliveryArea=UK&currency=GBP");
}

#[tokio::test]
async fn entsoe_is_asked_for_the_day_ahead_auction_in_utc() {
    let sent = sent_for_prices("EUR", "source = 'entsoe'\narea = 'BE'\ntoken = 'a&b'", "").await;
    let expected = "GET /api?securityToken=a%26b&documentType=A44&in_Domain=10YBE----------2&out_Domain=10YBE----------2\
        &periodStart=202603092300&periodEnd=202603112300&contract_MarketAgreement.type=A01";
    assert_eq!(sent, [expected]);
}

#[tokio::test]
async fn octopus_is_asked_for_the_regions_tariff_with_zoned_times() {
    let sent = sent_for_prices("GBP", "source = 'octopus'\nproduct = 'AGILE-24-10-01'\narea = 'c'", "").await;
    let expected = "GET /v1/products/AGILE-24-10-01/electricity-tariffs/E-1R-AGILE-24-10-01-C/standard-unit-rates/\
        ?period_from=2026-03-09T23%3A00%3A00Z&period_to=2026-03-11T23%3A00%3A00Z&page_size=1500";
    assert_eq!(sent, [expected]);
}

#[tokio::test]
async fn tibber_is_asked_for_quarter_hours_and_for_hours_when_those_come_back_empty() {
    let empty = r#"{"data":{"viewer":{"homes":[{"currentSubscription":{"priceInfo":{"today":[],"tomorrow":[]}}}]}}}"#;
    let sent = sent_for_prices("NOK", "source = 'tibber'\ntoken = 'tok'", empty).await;
    let request = |step: &str| {
        let query = "{viewer{homes{id appNickname currentSubscription{priceInfo(resolution:STEP)\
            {today{startsAt total currency} tomorrow{startsAt total currency}}}}}}";
        format!(r#"POST /v1-beta/gql | Bearer tok | {{"query":"{}"}}"#, query.replace("STEP", step))
    };
    assert_eq!(sent, ["QUARTER_HOURLY", "HOURLY"].map(request));
}

#[tokio::test]
async fn energi_data_service_is_asked_in_danish_time_for_one_area_with_no_cap() {
    let sent = sent_for_prices("DKK", "source = 'energi-data-service'\narea = 'dk1'", "").await;
    let expected = "GET /dataset/DayAheadPrices?start=2026-03-10T00%3A00&end=2026-03-12T00%3A00\
        &filter=%7B%22PriceArea%22%3A%5B%22DK1%22%5D%7D&sort=TimeUTC+asc&limit=0";
    assert_eq!(sent, [expected]);
}

#[tokio::test]
async fn forecast_solar_gets_one_call_per_plane_with_south_as_zero_and_its_planes_add_up() {
    let body = json!({"result": {"watt_hours_period": {stamp(hour(7.0)): 0, stamp(hour(17.0)): 20_000}}});
    let server = Server::always("200 OK", &body.to_string());
    let tables = format!("{FLAT}[pv]\nsource = 'forecast-solar'\napi_key = 'k/y'\n{TWO_PLANES}url = '{}'", server.url);
    let mut home = Home::new(&tables);
    home.poll(hour(3.0)).await;
    let request = |plane| format!("GET /k%2Fy/estimate/48.2/-16.4/{plane}?time=seconds");
    assert_eq!(server.requests(), ["30/-90/5.5", "45/0/2"].map(request));
    let power = [3.0, 12.0, 23.5].map(|time| home.pv.at(hour(time)).map(|estimate| estimate.mean.0));
    assert_eq!(power, [Some(0.0), Some(4.0), Some(0.0)]);
}

#[tokio::test]
async fn open_meteos_sunlight_becomes_power_less_heat_and_losses_and_within_the_inverter() {
    let times = [12.25, 12.5, 12.75].map(|time| hour(time).timestamp());
    let block = json!({"time": times, "global_tilted_irradiance": [800, 800, 1200], "temperature_2m": [0, 25, 0]});
    let server = Server::always("200 OK", &json!({ "minutely_15": block }).to_string());
    let tables = format!("{FLAT}[pv]\nsource = 'open-meteo'\ninverter_kw = 6\n{TWO_PLANES}url = '{}'", server.url);
    let mut home = Home::new(&tables);
    home.poll(hour(12.0)).await;
    let request = |plane| {
        format!(
            "GET /v1/forecast?latitude=48.2&longitude=-16.4&{plane}&minutely_15=global_tilted_irradiance%2Ctemperature_2m\
             &past_days=1&forecast_days=3&timeformat=unixtime&timezone=GMT"
        )
    };
    assert_eq!(server.requests(), ["tilt=30.4&azimuth=-90", "tilt=45&azimuth=0"].map(request));
    // 7.5 kWp × 0.8 × 0.9, then 10 % less for cells at 50 °C, then the cap.
    let power = [12.0, 12.25, 12.5].map(|time| home.pv.at(hour(time)).unwrap().mean.0);
    assert_eq!(power, [5.4, 4.86, 6.0]);
}

#[tokio::test]
async fn solcasts_sites_add_up_with_their_low_and_high_cases() {
    let server = Server::always("200 OK", &solcast(today(), 1.0));
    let tables =
        format!("{FLAT}[pv]\nsource = 'solcast'\nsite = ['a-1', 'b-2']\napi_key = 'key'\nurl = '{}/'", server.url);
    let mut home = Home::new(&tables);
    home.poll(hour(10.0)).await;
    let request = |site| format!("GET /rooftop_sites/{site}/forecasts?format=json | Bearer key");
    assert_eq!(server.requests(), ["a-1", "b-2"].map(request));
    let estimate = home.pv.at(hour(12.0)).unwrap();
    assert_eq!((estimate.mean.0, estimate.low.unwrap().0, estimate.high.unwrap().0), (2.0, 1.0, 4.0));
}

fn octopus_page(start: f64, next: &str) -> String {
    let row = json!({"valid_from": stamp(hour(start)), "valid_to": stamp(hour(start + 12.0)), "value_inc_vat": 20});
    json!({"next": Some(next).filter(|next| !next.is_empty()), "results": [row]}).to_string()
}

async fn from_octopus(server: &Server) -> Home {
    let tables = "currency = 'GBP'\n[tariff.import]\nsource = 'octopus'\nproduct = 'X'\narea = 'A'";
    let mut home = Home::new(&format!("{tables}\nurl = '{}'", server.url));
    home.poll(hour(10.0)).await;
    home
}

#[tokio::test]
async fn pages_are_followed_on_the_same_host_but_not_for_ever() {
    let server = Server::always("200 OK", &octopus_page(0.0, "/again"));
    assert!(from_octopus(&server).await.error().contains("more than 10 pages"));
    assert_eq!(server.requests().len(), 10);
    let second = format!("{}/page2", server.url);
    server.answer(move |request| {
        reply("200 OK", &if request == "GET /page2" { octopus_page(0.0, "") } else { octopus_page(12.0, &second) })
    });
    assert_eq!(from_octopus(&server).await.prices.points().len(), 2);
}

#[tokio::test]
async fn neither_a_next_link_nor_a_redirect_leads_to_another_host() {
    let elsewhere = Server::always("200 OK", "{}");
    let linking = Server::always("200 OK", &octopus_page(0.0, &elsewhere.url));
    assert!(from_octopus(&linking).await.error().contains("another host"));
    let redirecting = Server::always(&format!("302 Found\r\nlocation: {}", elsewhere.url), "");
    let mut home = Home::new(&format!("[tariff.import]\nsource = 'tibber'\ntoken = 't'\nurl = '{}'", redirecting.url));
    home.poll(hour(10.0)).await;
    assert!(home.error().contains("another host"), "{}", home.error());
    assert_eq!(elsewhere.requests(), [""; 0]);
}

#[tokio::test]
async fn a_token_that_the_service_quotes_is_neither_shown_nor_stored() {
    let text = "<Acknowledgement_MarketDocument><Reason><text>Bad token s3cr3t</text></Reason></Acknowledgement_MarketDocument>";
    let server = Server::always("401 Unauthorized", text);
    let tables = format!("[tariff.import]\nsource = 'entsoe'\narea = 'AT'\ntoken = 's3cr3t'\nurl = '{}'", server.url);
    let memory = InMemory::default();
    let mut home = Home::remembering(&tables, memory.clone());
    home.poll(hour(10.0)).await;
    assert_eq!(home.error(), "HTTP 401 Unauthorized: the service says \"Bad token …\"; check the key or token");
    assert!(!format!("{memory:?}").contains("s3cr3t"));
}
