//! A head start for the forecasts, from Home Assistant's statistics of the last weeks.

use std::sync::Arc;
use std::time::Duration;

use chrono::TimeDelta;
use tokio::task::JoinSet;

use super::clock::Clock;
use crate::config::Config;
use crate::control::{Controller, Event};
use crate::forecast::Observation;
use crate::homeassistant::api::{Client, Dashboard, Error};
use crate::homeassistant::history::{Hour, Usage};
use crate::model::series::{Point, Series};
use crate::model::time::{Span, Time};
use crate::model::units::Kw;

/// The forecasts forget what is older.
const LOOK_BACK: TimeDelta = TimeDelta::days(28);
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_mins(10);

/// Dropping it ends the task.
pub struct Learning(JoinSet<Option<Event>>);

impl Learning {
    /// Tries until Home Assistant answers. That it is down is the link's or a source's fault to show.
    pub fn start(config: Arc<Config>, controller: &Controller, clock: Clock) -> Self {
        let mut task = JoinSet::new();
        if controller.lacks_history() {
            task.spawn(async move {
                let mut pause = FIRST_PAUSE;
                loop {
                    match history(&config, clock.now()).await {
                        Ok(event) => return event,
                        Err(error @ (Error::Failed { .. } | Error::Malformed(_))) => {
                            tracing::warn!("nothing is learned from Home Assistant's statistics: {error}");
                            return None;
                        }
                        Err(error) => tracing::debug!("Home Assistant's statistics must wait: {error}"),
                    }
                    tokio::time::sleep(pause).await;
                    pause = LONGEST_PAUSE.min(pause * 2);
                }
            });
        }
        Self(task)
    }

    /// Safe to cancel, as in `select!`.
    pub async fn next(&mut self) -> Option<Event> {
        self.0.join_next().await?.ok()?
    }
}

/// None for a home with no Home Assistant, or no statistics there.
pub async fn history(config: &Config, now: Time) -> Result<Option<Event>, Error> {
    let Some(server) = &config.homeassistant.server else { return Ok(None) };
    let mut client = Client::connect(server).await?;
    let dashboard = Dashboard::fetch(&mut client).await?;
    let usage = Usage::fetch(&mut client, &dashboard, config, Span::new(now - LOOK_BACK, now)).await?;
    let Some(first) = usage.hours.points().first() else { return Ok(None) };
    let meters = config.meters.metering();
    let expects_sun = config.sources.pv.is_some() || meters.pv_power || meters.pv_counter;
    if expects_sun && first.value.pv.is_none() {
        tracing::info!("nothing is learned from Home Assistant's statistics, as its Energy dashboard lacks the PV");
        return Ok(None);
    }
    tracing::info!("learned from {} hours of Home Assistant's statistics", usage.hours.points().len());
    if !usage.unlisted_loads.is_empty() {
        let names = usage.unlisted_loads.iter().map(|load| load.name.as_str()).collect::<Vec<_>>().join(", ");
        tracing::info!("not in the Energy dashboard, and so part of the base load for the first days: {names}");
    }
    let hours = config.home.import_limit.map_or_else(|| usage.hours.clone(), |limit| leaving_room(&usage, limit));
    // Sun that wattwhen neither measures nor forecasts is part of its base load.
    let observation = |point: &Point<Hour>| Observation {
        span: point.span(),
        grid_less_loads: point.value.base - point.value.pv.unwrap_or_default(),
        pv: point.value.pv.filter(|_| expects_sun),
    };
    Ok(Some(Event::History(hours.points().iter().map(observation).collect())))
}

/// A load's own past must not take its room under the limit, so an hour that would leave it none counts as a quiet one.
fn leaving_room(usage: &Usage, limit: Kw) -> Series<Hour> {
    let unlisted: Kw = usage.unlisted_loads.iter().map(|load| load.power).sum();
    // A load that is configured only later is in this past too. With half the limit free, it fits beside itself.
    let room = unlisted.max(limit * 0.5);
    let mut bases: Vec<_> = usage.hours.points().iter().map(|point| point.value.base).collect();
    bases.sort_by(|a, b| a.0.total_cmp(&b.0));
    let quiet = bases.get(bases.len() / 4).copied().unwrap_or_default();
    usage.hours.map(|hour| if hour.base + room > limit { Hour { base: hour.base.min(quiet), ..hour } } else { hour })
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;
    use crate::control::{Action, Recalled};
    use crate::homeassistant::api::mock::{Mock, TOKEN, failure};
    use crate::homeassistant::history::tests::{answer, hour};
    use crate::model::time::SlotLength;

    fn start(mock: &Mock, recalled: Recalled) -> (Controller, Learning) {
        let config = Config::example(&format!("[homeassistant]\nurl = '{}'\ntoken = '{TOKEN}'", mock.url));
        let controller = Controller::new(config.settings(), recalled, chrono::Utc::now());
        let learning = Learning::start(config.into(), &controller, Clock::System(None));
        (controller, learning)
    }

    #[tokio::test]
    async fn history_is_awaited_through_an_outage_stored_without_a_booking_and_not_asked_for_again() {
        let (now, was_down) = (chrono::Utc::now(), AtomicBool::new(false));
        let first = SlotLength::Hour.slot_at(now).start - TimeDelta::days(3);
        let mock = Mock::start(move |command| {
            // The panic drops the connection.
            assert!(was_down.swap(true, Ordering::SeqCst));
            answer(command, first, &[("in", vec![1.5; 72])])
        })
        .await;
        let (mut controller, mut learning) = start(&mock, Recalled::default());
        let actions = controller.handle(now, learning.next().await.unwrap());
        let Action::Save(saved) = &actions[0] else { panic!("nothing is stored") };
        assert_eq!(controller.view(now).lifetime, Default::default());
        let (_, mut later) =
            start(&mock, Recalled { forecast: saved.forecast.clone().unwrap(), ..Recalled::default() });
        assert!(later.next().await.is_none() && mock.logins() == 2);
    }

    #[tokio::test]
    async fn a_home_with_no_dashboard_is_asked_once() {
        let mock = Mock::start(|_| vec![failure("not_found", "No prefs")]).await;
        assert!(start(&mock, Recalled::default()).1.next().await.is_none() && mock.logins() == 1);
    }

    #[tokio::test]
    async fn the_past_of_a_car_that_the_dashboard_does_not_list_leaves_it_room_under_the_limit() {
        let mock = Mock::start(|command| answer(command, hour(0), &[("in", vec![7.8, 3.0, 0.4, 0.4, 1.5])])).await;
        let home = format!("[home]\ntimezone = 'UTC'\nimport_limit_kw = 9\n[homeassistant]\nurl = '{}'", mock.url);
        let car = "[loads.car]\nkind = 'ev'\npower_kw = 7.4\nenergy_kwh = 20\nwindow = '00:00-05:00'\n\
                   device = { type = 'tasmota', topic = 'car' }";
        for (loads, expected) in [(car, [0.4, 0.4, 0.4, 0.4, 1.5]), ("", [0.4, 3.0, 0.4, 0.4, 1.5])] {
            let config = Config::example(&format!("{home}\ntoken = '{TOKEN}'\n{loads}"));
            let Ok(Some(Event::History(hours))) = history(&config, hour(5)).await else { panic!("nothing is learned") };
            assert_eq!(hours.iter().map(|it| it.grid_less_loads.0).collect::<Vec<_>>(), expected);
        }
    }
}
