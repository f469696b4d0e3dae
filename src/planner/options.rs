//! How to solve: which solver, how hard, and what is in force already.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use crate::model::units::{Kw, Money};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Solver {
    #[default]
    Auto,
    Exact,
    Bpso,
    SohPso,
    Jaya,
    ClJaya,
}

impl Solver {
    pub const ALL: [Self; 6] = [Self::Auto, Self::Exact, Self::Bpso, Self::SohPso, Self::Jaya, Self::ClJaya];

    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Exact => "exact",
            Self::Bpso => "bpso",
            Self::SohPso => "soh-pso",
            Self::Jaya => "jaya",
            Self::ClJaya => "cl-jaya",
        }
    }
}

impl FromStr for Solver {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = Self::ALL.into_iter().find(|solver| solver.name() == name);
        found.ok_or_else(|| format!("there is no such solver; use one of {}", Self::ALL.map(Self::name).join(", ")))
    }
}

#[derive(Clone, Debug)]
pub struct Options {
    pub solver: Solver,
    pub seed: u64,
    /// A factor on the number of steps.
    pub effort: f64,
    pub current: Option<Current>,
    /// The paper's four stop at this objective.
    pub target: Option<f64>,
    /// How long `exact` may branch.
    pub time_limit: Duration,
    pub should_stop: Stop,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            solver: Solver::Auto,
            seed: 0,
            effort: 1.0,
            current: None,
            target: None,
            time_limit: Duration::from_secs(10),
            should_stop: Stop::default(),
        }
    }
}

/// The plan in force, on the slots of the new problem.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Current {
    /// In the order of the problem's jobs; `None` for a new job. Slots that a list lacks count as off.
    pub power_kw: Vec<Option<Vec<Kw>>>,
    /// Another plan must gain more than this, or serve more.
    pub keep_threshold: Money,
}

/// Asked between steps. Once it says yes, the solver returns the best that it has.
#[derive(Clone, Default)]
pub struct Stop(Option<Arc<dyn Fn() -> bool + Send + Sync>>);

impl Stop {
    pub fn when(condition: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(condition)))
    }

    pub(super) fn now(&self) -> bool {
        self.0.as_ref().is_some_and(|condition| condition())
    }
}

impl fmt::Debug for Stop {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(if self.0.is_some() { "Stop::when(..)" } else { "Stop::default()" })
    }
}
