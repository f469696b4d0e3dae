//! A thin builder over microlp, for a programme and for its relaxation alike.

use microlp::{ComparisonOp, OptimizationDirection, Variable};

/// A sum of variables, each with its factor.
pub type Terms = Vec<(Variable, f64)>;

pub struct Programme {
    lp: microlp::Problem,
    integer: bool,
    /// A row without variables does not hold.
    impossible: bool,
    /// The part of the objective that no variable changes.
    pub constant: f64,
    /// The value of each flag in the plan to start from.
    pub hints: Terms,
}

pub fn ones(variables: &[Variable]) -> Terms {
    variables.iter().map(|variable| (*variable, 1.0)).collect()
}

pub fn minus(mut terms: Terms, others: &[(Variable, f64)]) -> Terms {
    terms.extend(others.iter().map(|(variable, factor)| (*variable, -factor)));
    terms
}

impl Programme {
    pub fn new(integer: bool) -> Self {
        let lp = microlp::Problem::new(OptimizationDirection::Minimize);
        Self { lp, integer, impossible: false, constant: 0.0, hints: Vec::new() }
    }

    pub fn real(&mut self, cost: f64, lowest: f64, highest: f64) -> Variable {
        self.lp.add_var(cost, (lowest, highest.max(lowest)))
    }

    /// 0 or 1; in the relaxation, anything between.
    pub fn flag(&mut self, cost: f64, hint: bool) -> Variable {
        let flag = if self.integer { self.lp.add_binary_var(cost) } else { self.real(cost, 0.0, 1.0) };
        self.hints.push((flag, f64::from(hint)));
        flag
    }

    pub fn at_most(&mut self, terms: Terms, most: f64) {
        self.impossible |= terms.is_empty() && most < -1e-6;
        self.row(terms, ComparisonOp::Le, most);
    }

    pub fn equal(&mut self, terms: Terms, value: f64) {
        self.impossible |= terms.is_empty() && value.abs() > 1e-6;
        self.row(terms, ComparisonOp::Eq, value);
    }

    fn row(&mut self, mut terms: Terms, comparison: ComparisonOp, value: f64) {
        // microlp panics on a variable that a row names twice.
        terms.sort_by_key(|(variable, _)| variable.idx());
        terms.dedup_by(|later, first| {
            let same = later.0 == first.0;
            first.1 += if same { later.1 } else { 0.0 };
            same
        });
        if !terms.is_empty() {
            self.lp.add_constraint(terms, comparison, value);
        }
    }

    pub fn finished(&self) -> Option<&microlp::Problem> {
        (!self.impossible).then_some(&self.lp)
    }
}
