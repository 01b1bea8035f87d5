//! A random stream for each cell and atomic model, and CD++'s distributions.

use rand::rand_core::impls::fill_bytes_via_next;
use rand::{Rng, RngCore};
use rand_distr::{Beta, Binomial, ChiSquared, Exp, FisherF, Gamma, Normal, Poisson};
use serde::{Deserialize, Serialize};

use crate::value::{UNDEFINED, normalized};

/// SplitMix64, whose one word of state lets a million cells have a stream each.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Stream(u64);

impl Stream {
    pub(crate) fn new(seed: u64, name: &str) -> Self {
        name.bytes().fold(Self(seed).fork(0), |stream, byte| stream.fork(byte.into()))
    }

    /// An unrelated stream for each `index`.
    pub(crate) fn fork(mut self, index: u64) -> Self {
        Self(Self(self.next_u64() ^ index).next_u64())
    }
}

impl RngCore for Stream {
    fn next_u64(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    }

    fn next_u32(&mut self) -> u32 {
        (self.next_u64() >> 32) as u32
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        fill_bytes_via_next(self, bytes);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Distribution {
    Unit,
    Sign,
    Uniform,
    Integer,
    Normal,
    Exponential,
    Poisson,
    Binomial,
    Chi,
    Beta,
    Gamma,
    F,
}

impl Distribution {
    /// A 32-bit sample, as in CD++, or undefined where the parameters are outside the distribution's domain.
    /// Parameters that the distribution does not take are zero.
    pub(crate) fn sample(self, [a, b]: [f64; 2], stream: &mut Stream) -> f64 {
        // The samplers reject and retry, which need not end for parameters that a 32-bit float cannot hold.
        let [a, b] = [a, b].map(|parameter| f64::from(parameter as f32));
        let sample = if a.is_finite() && b.is_finite() { self.draw(a, b, stream) } else { None };
        sample.map_or(UNDEFINED, |sample| normalized((sample as f32).into()))
    }

    fn draw(self, a: f64, b: f64, stream: &mut Stream) -> Option<f64> {
        // The middles of 2^23 equal steps: each is a 32-bit float, and neither 0 nor 1.
        let mut unit = || (f64::from(stream.next_u32() >> 9) + 0.5) / f64::from(1 << 23);
        let count = 0.0..=f64::from(i32::MAX);
        Some(match self {
            Self::Unit => unit(),
            Self::Sign => (unit() - 0.5).signum(),
            Self::Uniform => a + (b - a) * unit(),
            Self::Integer => (a * unit()).round_ties_even(),
            Self::Normal => stream.sample(Normal::new(a, b).ok()?),
            Self::Exponential if a >= 0.0 => a * stream.sample(Exp::new(1.0).ok()?),
            Self::Poisson if a == 0.0 => 0.0,
            Self::Poisson if count.contains(&a) => stream.sample(Poisson::new(a).ok()?),
            Self::Binomial if count.contains(&a) => stream.sample(Binomial::new(a as u64, b).ok()?) as f64,
            Self::Chi => stream.sample(ChiSquared::new(a).ok()?),
            Self::Beta => stream.sample(Beta::new(a, b).ok()?),
            // RANLIB's order: the rate, then the shape.
            Self::Gamma if a > 0.0 => stream.sample(Gamma::new(b, 1.0 / a).ok()?),
            Self::F => stream.sample(FisherF::new(a, b).ok()?),
            Self::Exponential | Self::Poisson | Self::Binomial | Self::Gamma => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Distribution::*;
    use super::*;

    #[test]
    fn first_draws_of_neighbouring_streams_have_the_right_means() {
        let cases = [
            (Unit, [0.0, 0.0], 0.5),
            (Sign, [0.0, 0.0], 0.0),
            (Uniform, [2.0, 4.0], 3.0),
            (Integer, [3.0, 0.0], 1.5),
            (Normal, [5.0, 1.0], 5.0),
            (Exponential, [2.0, 0.0], 2.0),
            (Poisson, [3.0, 0.0], 3.0),
            (Binomial, [10.0, 0.3], 3.0),
            (Chi, [2.0, 0.0], 2.0),
            (Beta, [1.0, 3.0], 0.25),
            (Gamma, [2.0, 6.0], 3.0),
            (F, [5.0, 10.0], 1.25),
        ];
        let space = Stream::new(1, "space");
        for (distribution, parameters, mean) in cases {
            let sum: f64 = (0..20_000).map(|cell| distribution.sample(parameters, &mut space.fork(cell))).sum();
            assert!((sum / 20_000.0 - mean).abs() < 0.05, "{distribution:?}: {}", sum / 20_000.0);
        }
    }

    #[test]
    fn parameters_outside_the_domain_give_undefined() {
        let cases = [(Exponential, [-1.0, 0.0]), (Binomial, [3.0, 2.0]), (Poisson, [1e300, 0.0]), (Beta, [0.0, 1.0])];
        for (distribution, parameters) in cases {
            assert!(distribution.sample(parameters, &mut Stream::new(0, "a")).is_nan(), "{distribution:?}");
        }
    }
}
