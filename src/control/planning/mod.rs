//! Between the home and the planner. The planner thinks in whole slots, while a home's jobs start now,
//! last 100 minutes and end at 06:30. An input becomes a problem, and the answer becomes runs to the second.

mod costing;
mod drafting;
mod input;
mod margins;
mod pieces;
mod problem;
mod replanning;
mod reserve;
mod schedule;
mod shape;

pub use drafting::Home;
pub use input::{Demand, Fixture, Manner, PlanInput};
pub use replanning::Replanning;
pub use schedule::{JobPlan, Run, Schedule, SlotPlan};
pub use shape::Shape;
