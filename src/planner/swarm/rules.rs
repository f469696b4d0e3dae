//! The paper's equations, for one variable of one candidate. Random numbers come in as arguments.

const INERTIA: f64 = 0.4;
const PULL: f64 = 2.0;
/// The ends of the range of equation 21.
const FIRST_CHANGE: f64 = 0.5;
const LAST_CHANGE: f64 = 0.0;
/// Equations 19 and 20 grow without bound.
const STRONGEST_PULL: f64 = 4.0;

/// Equation 15, which leaves a whole value as it is.
pub fn round(value: f64, up: bool) -> f64 {
    if up { value.ceil() } else { value.floor() }
}

/// Equation 16.
pub fn bpso_velocity(x: f64, velocity: f64, own_best: f64, best: f64, r: [f64; 2]) -> f64 {
    INERTIA * velocity + PULL * r[0] * (own_best - x) + PULL * r[1] * (best - x)
}

/// Equations 19 to 21. `z` is a standard normal number, and `progress` the share of the iterations that has passed.
pub fn soh_pulls(z: f64, progress: f64) -> [f64; 2] {
    let change = (LAST_CHANGE - FIRST_CHANGE) * progress + FIRST_CHANGE;
    // At z = 1 the exponent of equation 20 is not a number; `min` then gives the other value.
    [z.abs().powf(z * change), (1.0 - z).abs().powf(change / (1.0 - z))].map(|pull| pull.min(STRONGEST_PULL))
}

/// Equation 18.
pub fn soh_velocity(x: f64, own_best: f64, best: f64, other_best: f64, pulls: [f64; 2], r: [f64; 2]) -> f64 {
    pulls[0] * r[0] * (own_best - x) + pulls[1] * r[1] * (best + other_best - 2.0 * x)
}

/// Equation 22 when `shunned` is the worst candidate, and 23 when it is the mean. The step keeps its sign.
pub fn jaya(x: f64, best: f64, shunned: f64, r: [f64; 2]) -> f64 {
    x + r[0] * (best - x.abs()) - r[1] * (shunned - x.abs())
}

/// Equation 24.
pub fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

/// Equation 25, with two other candidates `p` and `q`. The step keeps its sign.
pub fn jaya_with_peers(x: f64, best: f64, p: f64, q: f64, r: [f64; 2]) -> f64 {
    x + r[0] * (best - x.abs()) - r[1] * (p - q)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn near(found: f64, expected: f64) {
        assert!((found - expected).abs() < 1e-6, "{found} is not {expected}");
    }

    #[test]
    fn rounding_goes_either_way_and_leaves_whole_values() {
        assert_eq!([round(2.1, true), round(2.9, false), round(3.0, true), round(3.0, false)], [3.0, 2.0, 3.0, 3.0]);
    }

    #[test]
    fn the_bpso_velocity_follows_equation_16() {
        // 0.4 × 1.5 + 2 × 0.25 × (5 − 3) + 2 × 0.5 × (2 − 3)
        near(bpso_velocity(3.0, 1.5, 5.0, 2.0, [0.25, 0.5]), 0.6);
    }

    #[test]
    fn the_soh_pulls_follow_equations_19_to_21() {
        // Halfway, c is 0.25: 2^(−2 × 0.25) and 3^(0.25 / 3).
        let [own, social] = soh_pulls(-2.0, 0.5);
        near(own, 0.5_f64.sqrt());
        near(social, 1.095_872_7);
        assert_eq!(soh_pulls(0.3, 1.0), [1.0, 1.0]);
    }

    #[test]
    fn the_soh_pulls_stay_finite_where_the_equations_do_not() {
        for (z, progress) in [(1.0, 0.0), (1.0, 1.0), (1.0 + 1e-12, 0.0), (0.0, 0.0), (40.0, 0.0)] {
            assert!(soh_pulls(z, progress).iter().all(|pull| (0.0..=STRONGEST_PULL).contains(pull)), "z = {z}");
        }
    }

    #[test]
    fn the_soh_velocity_follows_equation_18() {
        // 0.5 × 0.2 × (5 − 3) + 1.5 × 0.4 × (2 + 7 − 6)
        near(soh_velocity(3.0, 5.0, 2.0, 7.0, [0.5, 1.5], [0.2, 0.4]), 2.0);
    }

    #[test]
    fn a_jaya_step_follows_equation_22_and_may_go_down() {
        // 6 + 0.5 × (2 − 6) − 0.25 × (10 − 6)
        near(jaya(6.0, 2.0, 10.0, [0.5, 0.25]), 3.0);
    }

    #[test]
    fn learning_from_the_mean_follows_equations_23_and_24() {
        // The mean is 4: 1 + 0.5 × (7 − 1) − 0.2 × (4 − 1)
        near(jaya(1.0, 7.0, mean([1.0, 4.0, 7.0].into_iter()), [0.5, 0.2]), 3.4);
    }

    #[test]
    fn learning_from_peers_follows_equation_25_and_moves_even_the_best() {
        // 4 + 0.5 × (6 − 4) − 0.75 × (9 − 5)
        near(jaya_with_peers(4.0, 6.0, 9.0, 5.0, [0.5, 0.75]), 2.0);
        near(jaya_with_peers(6.0, 6.0, 5.0, 9.0, [0.5, 0.75]), 9.0);
    }
}
