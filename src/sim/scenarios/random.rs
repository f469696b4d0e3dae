//! Random homes with random faults: what must hold whatever happens.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::slow::Slow;
use super::*;
use crate::model::tariff::Direction;
use crate::model::units::Price;
use crate::sim::home::Fault;

#[derive(Clone, Debug)]
struct Household {
    slot_minutes: u32,
    limit: f64,
    /// Opening minute, run minutes, spare minutes, kilowatts, kind and whether its power is measured.
    loads: Vec<(i64, i64, i64, f64, u8, bool)>,
    prices: Vec<f64>,
    /// Minutes to wait, which mishap, and whom it hits.
    mishaps: Vec<(i64, u8, usize)>,
}

fn households() -> impl Strategy<Value = Household> {
    let load = (0..1440_i64, 20..200_i64, 0..900_i64, 0.5..4.0, 0..4_u8, any::<bool>());
    let parts = (
        prop::sample::select(vec![15, 30, 60]),
        4.6..12.0,
        prop::collection::vec(load, 1..5),
        prop::collection::vec(-0.1..0.5, 96),
        prop::collection::vec((1..240_i64, 0..8_u8, 0..5_usize), 24),
    );
    parts.prop_map(|(slot_minutes, limit, loads, prices, mishaps)| Household {
        slot_minutes,
        limit,
        loads,
        prices,
        mishaps,
    })
}

impl Household {
    fn text(&self) -> String {
        let clock = |minute: i64| format!("{:02}:{:02}", minute / 60 % 24, minute % 60);
        let loads = self.loads.iter().enumerate().map(|(index, (opens, run, spare, power, kind, measured))| {
            let job = match kind {
                0 => format!("kind = 'uninterruptible'\nrun = '{run}m'"),
                1 => format!("kind = 'interruptible'\nrun = '{run}m'"),
                2 => format!("kind = 'interruptible'\nrun = '{run}m'\nmin_on = '20m'\nmin_off = '10m'"),
                _ => format!("kind = 'ev'\nenergy_kwh = {}", power * *run as f64 / 60.0),
            };
            let window = format!("{}-{}", clock(*opens), clock(opens + run + spare));
            let device = format!("{{ type = 'tasmota', topic = 'plug{index}', measures_power = {measured} }}");
            format!("[loads.load{index}]\n{job}\npower_kw = {power}\nwindow = '{window}'\ndevice = {device}\n")
        });
        let planner = format!("[planner]\nslot_minutes = {}\n", self.slot_minutes);
        format!("{}{planner}{MARKET_TARIFF}{METER}{}", limited(self.limit), loads.collect::<String>())
    }

    fn unconnected(&self) -> Scene {
        let mut scene = Scene::unconnected(&[&self.text()], day(0, "00:00:00"), |_| {});
        let hours = SlotLength::Hour.slots_over(Span::starting(day(0, "00:00:00"), TimeDelta::days(4)));
        let prices = hours.zip(&self.prices).map(|(hour, price)| Point::new(hour, Price(*price))).collect();
        scene.rig.send(Event::Prices(Direction::Import, prices));
        scene
    }

    /// The planned draw, with the base load that the plan assumed, at the start of each run.
    fn check_plan(&self, scene: &Scene) -> Result<(), TestCaseError> {
        let Some(schedule) = scene.rig.controller.schedule() else { return Ok(()) };
        prop_assert!(schedule.solved.as_ref().is_ok_and(|solved| solved.1.fallback.is_none()), "{:?}", schedule.solved);
        let steady = |id: &crate::model::device::LoadId| {
            scene.config.loads.iter().any(|(load, _)| load.id == *id && load.cycle().is_none())
        };
        let runs: Vec<_> =
            schedule.jobs.iter().flat_map(|job| job.runs.iter().map(move |run| (&job.load, run))).collect();
        for (_, run) in runs.iter().filter(|(_, run)| !run.fixed) {
            let time = run.start + run.span().length().min(minutes(2)) / 2;
            // A learned cycle may rest at no power, which its run does not show.
            let together =
                runs.iter().filter(|(id, other)| other.span().contains(time) && (steady(id) || !other.fixed));
            let draw =
                together.map(|(_, other)| other.power_kw).sum::<Kw>() + schedule.slot_at(time).unwrap().outlook.base;
            prop_assert!(draw.0 <= self.limit + 0.02, "{draw:?} planned at {time}");
        }
        Ok(())
    }
}

fn suffer(scene: &mut Scene, mishap: u8, load: &str) {
    let subject = Subject::Load(load.into());
    match mishap {
        0 => drop(scene.crash(TimeDelta::seconds(20))),
        1 => drop(scene.link(false).pass(minutes(45)).link(true)),
        2 | 3 => {
            let fault = if mishap == 2 { Fault::IgnoresCommands } else { Fault::Offline };
            scene.rig.home.set_fault(subject.clone(), Some(fault));
            scene.pass(minutes(25)).rig.home.set_fault(subject, None);
        }
        4 => scene.hear(Subject::Grid, Reading::Counter(Kwh::ZERO)),
        // Anything but a car refuses it, which is as good a test.
        5 => drop(scene.rig.request(Request::Load(load.into(), LoadRequest::FastCharge(Some(Kwh(1.0)))))),
        6 => scene.rig.home.switch_on_kettle(Kw(1.0), minutes(3)),
        _ => scene.rig.request(Request::Replan).unwrap(),
    }
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        max_shrink_iters: 60,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(seeded(10))]

    #[test]
    fn whatever_goes_wrong_no_cycle_is_cut_no_limit_is_planned_over_and_the_ledger_adds_up(home in households()) {
        let mut scene = home.unconnected();
        scene.link(true);
        for (wait, mishap, whom) in &home.mishaps {
            scene.pass(minutes(*wait));
            suffer(&mut scene, *mishap, &format!("load{}", whom % home.loads.len()));
            home.check_plan(&scene)?;
        }
        // The kettle alone is too small and too short to make the guard cut a cycle.
        let guard_had_cause = scene.rig.home.truth().highest_import.0 > home.limit + 1.0;
        for index in 0..home.loads.len() {
            let cuts = &scene.truth(&format!("load{index}")).cuts;
            prop_assert!(cuts.is_empty() || guard_had_cause, "load{index} was cut: {cuts:?}");
        }
        let total = scene.pass(minutes(30)).ledger();
        prop_assert!((total.import_kwh - scene.rig.home.truth().import).0.abs() < 0.1, "{total:?}");
        let rows = scene.rig.disk.rows.values();
        let cost: f64 = rows.map(|row| row.import_wh as f64 / 1000.0 * row.import_price.price.0).sum();
        prop_assert!((cost - total.import_cost.0).abs() < 1e-6 && (total.import_cost - total.export_credit - total.net_cost).0.abs() < 1e-9);
    }

    #[test]
    fn with_room_for_all_every_job_is_done_in_its_window_however_often_it_is_replanned(home in households(), round_trip_ms in 0..3000_i64) {
        let home = Household { limit: 17.0, ..home };
        let mut slow = Slow::new(home.unconnected(), round_trip_ms);
        for (wait, ..) in &home.mishaps {
            slow.pass(minutes(*wait)).request(Request::Replan);
        }
        let scene = &slow.until(day(3, "00:00:00")).scene;
        prop_assert_eq!(scene.endings(Ending::Missed), 0, "{:?}", scene.rig.journal.jobs);
        for ((load, _), (_, run, ..)) in scene.config.loads.iter().zip(&home.loads) {
            let window = load.windows[0].on(VIENNA, NaiveDate::from_ymd_opt(2026, 6, 2).unwrap());
            let on = scene.minutes_on(load.id.as_str(), window);
            let most = if load.cycle().is_some() { f64::INFINITY } else { *run as f64 + load.min_on.num_minutes() as f64 + 1.0 };
            prop_assert!((*run as f64 - 1.0..most).contains(&on), "{}: {:?}", load.id, scene.runs(load.id.as_str()));
        }
    }
}
