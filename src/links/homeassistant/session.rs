//! One connection at work: it follows the entities, makes the calls, and tells what it learns.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, sleep_until, timeout};

use super::errands::Errands;
use super::{ACTION_FAILED, ENTITY_WRONG, End, Task, meter_reports};
use crate::devices::homeassistant::{Binding, Report, View};
use crate::homeassistant::api::{Changes, Client, Error, Incoming, Registry, Server, States};
use crate::links::{News, Order};
use crate::model::device::{Command, Subject};

const TICK: Duration = Duration::from_secs(1);
/// The parts of a sum, such as a meter's import and export, come in events of their own.
const GATHER: Duration = Duration::from_millis(100);
const PING_AFTER: Duration = Duration::from_secs(20);
const DEAD_AFTER: Duration = Duration::from_secs(50);
/// The registry takes megabytes, so it is fetched no more often than this.
const BETWEEN_LOOKUPS: Duration = Duration::from_secs(30);
/// Within the few seconds that a shutdown gives each link.
const PARTING_LIMIT: Duration = Duration::from_secs(3);
const LAST_WORD_LIMIT: Duration = Duration::from_millis(500);
const MOST_PROBLEMS_SHOWN: usize = 5;

struct Session {
    server: Server,
    client: Client,
    user: Option<String>,
    states: States,
    /// The entities that are followed, and the ids of the subscriptions to their states and to the meter's reports.
    followed: Option<Vec<String>>,
    subscription: Option<u64>,
    reports: Option<u64>,
    /// The states are those of the entities that are followed.
    is_synced: bool,
    errands: Errands,
    registry_events: Option<u64>,
    lookups: JoinSet<Result<Registry, Error>>,
    /// The registry may differ from the one that we have.
    is_registry_old: bool,
    next_lookup: Instant,
    report_at: Option<Instant>,
    heard_at: Instant,
    is_pinged: bool,
}

impl Task {
    pub(super) async fn serve(&mut self, server: Server, mut client: Client) -> End {
        let user = client.ask::<Value>(json!({"type": "auth/current_user"})).await.ok();
        let now = Instant::now();
        let mut session = Session {
            server,
            client,
            user: user.and_then(|user| Some(user["id"].as_str()?.to_owned())),
            states: States::default(),
            followed: None,
            subscription: None,
            reports: None,
            is_synced: false,
            errands: Errands::default(),
            registry_events: None,
            lookups: JoinSet::new(),
            is_registry_old: true,
            next_lookup: now,
            report_at: None,
            heard_at: now,
            is_pinged: false,
        };
        self.bindings.start_afresh();
        let Err(end) = self.work(&mut session).await;
        if !matches!(end, End::Lost(_)) {
            self.recheck(true, &mut session);
            session.part().await.ok();
        }
        end
    }

    async fn work(&mut self, session: &mut Session) -> Result<std::convert::Infallible, End> {
        self.follow(session).await?;
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                // A command never waits behind a flood of states.
                biased;
                order = self.port.orders.recv() => self.obey(order.ok_or(End::Shutdown)?, session).await?,
                () = sleep_until(session.report_at.unwrap_or_else(Instant::now).into()), if session.report_at.is_some() => {
                    self.report(session).await;
                }
                _ = ticks.tick() => self.do_chores(session).await?,
                Some(Ok(fetched)) = session.lookups.join_next() => match fetched {
                    Ok(registry) => {
                        self.registry = Some(registry);
                        self.rebind();
                        self.follow(session).await?;
                    }
                    // Without a registry no preset works, and a new connection shows why.
                    Err(error) if self.registry.is_none() => return Err(error.into()),
                    Err(_) => session.is_registry_old = true,
                },
                incoming = session.client.next() => self.hear(incoming?, session)?,
            }
            for (subject, failure) in session.errands.advance(&mut session.client, Instant::now()).await? {
                self.bindings
                    .get_mut(&subject)
                    .into_iter()
                    .for_each(|binding| binding.note_outcome(failure.clone(), Instant::now()));
            }
        }
    }

    async fn obey(&mut self, order: Order, session: &mut Session) -> Result<(), End> {
        match order {
            Order::Send(subject, command) => self.command(subject, command, session),
            Order::Restore(subject) => {
                if let Some(binding) = self.bindings.get_mut(&subject) {
                    session.errands.add(
                        binding.address(),
                        subject,
                        binding.undo(&session.states),
                        true,
                        Instant::now(),
                    );
                }
            }
            Order::Reconfigure(config) => {
                self.config = config;
                self.rebind();
                if self.server().as_ref() != Some(&session.server) {
                    return Err(End::Reconfigured);
                }
                (session.is_registry_old, session.next_lookup) = (true, Instant::now());
                self.follow(session).await?;
            }
        }
        Ok(())
    }

    fn command(&mut self, subject: Subject, command: Command, session: &mut Session) {
        let Some(binding) = self.bindings.get_mut(&subject) else { return };
        let (address, now) = (binding.address(), Instant::now());
        if let Some(calls) = binding.calls(command, session.errands.is_busy(&address), session.view(), now) {
            session.errands.add(address, subject, calls, command == Command::Release, now);
        }
        session.report_soon();
    }

    /// Subscribes to the entities of the bindings, unless those are the ones that it follows.
    async fn follow(&mut self, session: &mut Session) -> Result<(), Error> {
        session.report_soon();
        let entities: Vec<String> = self.bindings.entities().into_iter().map(str::to_owned).collect();
        if session.followed.as_ref() == Some(&entities) {
            return Ok(());
        }
        for id in [session.subscription.take(), session.reports.take()].into_iter().flatten() {
            session.client.send(json!({"type": "unsubscribe_events", "subscription": id})).await?;
        }
        if let Some(command) = States::subscription(entities.iter().map(String::as_str)) {
            session.subscription = Some(session.client.send(command).await?);
        }
        if let Some(command) =
            meter_reports::subscription(&self.bindings.grid_entities(), &session.client.installation.version)
        {
            session.reports = Some(session.client.send(command).await?);
        }
        (session.followed, session.is_synced) = (Some(entities), session.subscription.is_none());
        Ok(())
    }

    fn hear(&mut self, incoming: Incoming, session: &mut Session) -> Result<(), Error> {
        let (now, id) = (Instant::now(), Some(incoming.id));
        (session.heard_at, session.is_pinged) = (now, false);
        match incoming.is_event {
            true if id == session.subscription => {
                if !std::mem::replace(&mut session.is_synced, true) {
                    session.states = States::default();
                }
                session.states.apply(incoming.read::<Changes>()?);
                session.report_soon();
            }
            false if id == session.subscription => incoming.read::<Value>().map(drop)?,
            true if id == session.reports => {
                let ages =
                    incoming.read::<Value>().ok().and_then(|event| meter_reports::age_of_unchanged(&event["result"]));
                ages.and_then(|age| now.checked_sub(age)).into_iter().for_each(|at| self.bindings.note_grid_report(at));
            }
            true if id == session.registry_events => {
                // An entity that is renamed or enabled is a problem until it has been looked up again.
                session.is_registry_old |= self.faults.contains_key(ENTITY_WRONG) || self.is_about_ours(incoming);
            }
            true => {}
            false => session.errands.hear(incoming),
        }
        Ok(())
    }

    fn is_about_ours(&self, event: Incoming) -> bool {
        let (event, ours) = (event.read::<Value>().unwrap_or_default(), self.bindings.entities());
        ["entity_id", "old_entity_id"].iter().any(|key| event["data"][key].as_str().is_some_and(|id| ours.contains(id)))
    }

    async fn do_chores(&mut self, session: &mut Session) -> Result<(), Error> {
        let now = Instant::now();
        if now > session.heard_at + DEAD_AFTER {
            return Err(Error::silence(&session.server));
        }
        if now > session.heard_at + PING_AFTER && !std::mem::replace(&mut session.is_pinged, true) {
            session.client.send(json!({"type": "ping"})).await?;
        }
        if session.is_registry_old && session.lookups.is_empty() && now >= session.next_lookup {
            self.look_up(session).await?;
        }
        if !session.is_synced {
            return Ok(());
        }
        self.recheck(false, session);
        for binding in &mut self.bindings.all {
            if !session.errands.is_busy(&binding.address()) && binding.take_undone(&session.states) {
                self.port.tell(News::Restored).await;
            }
        }
        self.report(session).await;
        if session.lookups.is_empty() {
            let name = |binding: &Binding| {
                binding.problems(session.view()).into_iter().map({
                    let table = binding.subject.table();
                    move |problem| format!("{table}: {problem}.")
                })
            };
            self.set_fault(ENTITY_WRONG, in_one_text(self.bindings.all.iter().flat_map(name).collect())).await;
        }
        self.set_fault(ACTION_FAILED, in_one_text(self.bindings.all.iter().filter_map(Binding::failure).collect()))
            .await;
        Ok(())
    }

    fn recheck(&mut self, is_last: bool, session: &mut Session) {
        for binding in &mut self.bindings.all {
            let (address, now) = (binding.address(), Instant::now());
            if binding.is_reachable(&session.states) && !session.errands.is_busy(&address) {
                let calls = binding.recheck(is_last, session.view(), now);
                session.errands.add(address, binding.subject.clone(), calls, false, now);
            }
        }
    }

    /// Commands go on while the registry is read.
    async fn look_up(&self, session: &mut Session) -> Result<(), Error> {
        (session.is_registry_old, session.next_lookup) = (false, Instant::now() + BETWEEN_LOOKUPS);
        let (platforms, server) = (self.config.preset_platforms(), session.server.clone());
        if platforms.is_empty() {
            return Ok(());
        }
        if session.registry_events.is_none() {
            let command = json!({"type": "subscribe_events", "event_type": "entity_registry_updated"});
            session.registry_events = Some(session.client.send(command).await?);
        }
        session
            .lookups
            .spawn(async move { Registry::part(&server, |entry| platforms.contains(&entry.platform)).await });
        Ok(())
    }

    async fn report(&mut self, session: &mut Session) {
        session.report_at = None;
        if !session.is_synced {
            return;
        }
        for is_up in [false, true] {
            let bindings = self.bindings.all.iter().filter(|binding| binding.is_reachable(&session.states) == is_up);
            self.port.tell(News::Reachable(bindings.map(|binding| binding.subject.clone()).collect(), is_up)).await;
        }
        let is_by_person = |state: &_| session.errands.is_by_person(state, session.user.as_deref());
        let Report { fresh, standing } = self.bindings.report(session.view(), &is_by_person, Instant::now());
        for (readings, retained) in [(fresh, false), (standing, true)] {
            if !readings.is_empty() {
                self.port.tell(News::Readings { readings, retained }).await;
            }
        }
    }
}

impl Session {
    fn view(&self) -> View<'_> {
        View { states: &self.states, degrees: &self.client.installation.unit_system.temperature }
    }

    fn report_soon(&mut self) {
        self.report_at.get_or_insert(Instant::now() + GATHER);
    }

    /// Makes the calls that are left: in order while there is time, and then all at once.
    async fn part(mut self) -> Result<(), Error> {
        let until = Instant::now() + PARTING_LIMIT;
        self.errands.advance(&mut self.client, Instant::now()).await?;
        while !self.errands.is_empty() {
            let Ok(incoming) = tokio::time::timeout_at(until.into(), self.client.next()).await else { break };
            self.errands.hear(incoming?);
            self.errands.advance(&mut self.client, Instant::now()).await?;
        }
        if !self.errands.is_empty() {
            self.errands.send_all(&mut self.client).await?;
            // The answer shows that all before it has been read.
            timeout(LAST_WORD_LIMIT, self.client.ask::<Value>(json!({"type": "ping"}))).await.ok();
        }
        Ok(())
    }
}

fn in_one_text(mut problems: Vec<String>) -> Option<String> {
    if problems.len() > MOST_PROBLEMS_SHOWN {
        problems.truncate(MOST_PROBLEMS_SHOWN);
        problems.push("`wattwhen doctor` lists more.".to_owned());
    }
    (!problems.is_empty()).then(|| problems.join(" "))
}
