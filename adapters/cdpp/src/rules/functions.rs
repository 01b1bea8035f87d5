//! The constants, functions and predicates that rules can name, with CD++'s own definitions where they are unusual.

use std::f64::consts::{E, FRAC_PI_2, PI, TAU};

use crate::random::Distribution;
use crate::value::{UNDEFINED, is_undefined};

pub(super) type Predicate = fn(f64) -> bool;

#[derive(Clone, Copy)]
pub(super) enum Function {
    /// Never called with an undefined argument.
    Unary(fn(f64) -> f64),
    /// Never called with an undefined argument.
    Binary(fn(f64, f64) -> f64),
    Random(Distribution, usize),
    /// How many neighbours have this main value.
    Count(f64),
    CellPos,
    Time,
}

impl Function {
    pub(super) fn arity(self) -> usize {
        match self {
            Self::Count(_) | Self::Time => 0,
            Self::Unary(_) | Self::CellPos => 1,
            Self::Binary(_) => 2,
            Self::Random(_, arity) => arity,
        }
    }
}

pub(super) fn find<T: Copy>(table: &[(&'static str, T)], name: &str) -> Option<(&'static str, T)> {
    table.iter().copied().find(|&(known, _)| known == name)
}

/// Every word of the language, to suggest one for a misspelling.
pub(super) fn names() -> impl Iterator<Item = &'static str> {
    ["if", "ifu", "statecount", "portvalue", "send", "not"]
        .into_iter()
        .chain(CONSTANTS.iter().map(|entry| entry.0))
        .chain(FUNCTIONS.iter().map(|entry| entry.0))
        .chain(PREDICATES.iter().map(|entry| entry.0))
}

pub(super) const CONSTANTS: &[(&str, f64)] = &[
    ("pi", PI),
    ("e", E),
    ("inf", f64::MAX),
    ("golden", 1.618033988749895),
    ("catalan", 0.9159655941772),
    ("euler_gamma", 0.5772156649015329),
    ("accel", 9.80665),
    ("light", 299792458.0),
    ("grav", 6.67258e-11),
    ("planck", 6.6260755e-34),
    ("avogadro", 6.0221367e23),
    ("boltzmann", 1.380658e-23),
    ("stefan_boltzmann", 5.67051e-8),
    ("rydberg", 10973731.534),
    ("faraday", 96485.309),
    ("ideal_gas", 22.4141),
    ("bohr_radius", 5.29177249e-11),
    ("bohr_magneton", 9.2740154e-24),
    ("electron_charge", 1.60217733e-19),
    ("electron_mass", 9.1093898e-28),
    ("proton_mass", 1.6726231e-24),
    ("neutron_mass", 1.6749286e-24),
    ("amu", 1.6605402e-27),
    ("pem", 1836.152701),
];

pub(super) const PREDICATES: &[(&str, Predicate)] = &[
    ("isundefined", is_undefined),
    ("isint", is_whole),
    ("even", |x| is_whole(x / 2.0)),
    ("odd", |x| is_whole(x) && !is_whole(x / 2.0)),
    // CD++ has 1 and 2 the wrong way round.
    ("isprime", |x| x == 1.0 || (is_whole(x) && x > 2.0 && primal::is_prime(x as u64))),
];

pub(super) const FUNCTIONS: &[(&str, Function)] = {
    use Function::{Binary, CellPos, Count, Random, Time, Unary};
    &[
        ("truecount", Count(1.0)),
        ("falsecount", Count(0.0)),
        ("undefcount", Count(UNDEFINED)),
        ("cellpos", CellPos),
        ("time", Time),
        ("trunc", Unary(f64::floor)),
        ("truncupper", Unary(f64::ceil)),
        ("round", Unary(f64::round_ties_even)),
        ("fractional", Unary(f64::fract)),
        ("remainder", Binary(|a, b| a % b)),
        ("abs", Unary(f64::abs)),
        ("sign", Unary(|x| if x == 0.0 { 0.0 } else { x.signum() })),
        ("min", Binary(f64::min)),
        ("max", Binary(f64::max)),
        ("exp", Unary(f64::exp)),
        ("sqrt", Unary(f64::sqrt)),
        ("ln", Unary(|x| only(x > 0.0, x.ln()))),
        ("log", Unary(|x| only(x > 0.0, x.log10()))),
        ("logn", Binary(|x, base| only(x > 0.0 && base > 0.0, x.ln() / base.ln()))),
        ("power", Binary(|a, b| only(a >= 0.0 && is_whole(b), a.powf(b)))),
        ("root", Binary(|a, n| only(n != 0.0, if a == 0.0 { 0.0 } else { (1.0 / n * a.ln()).exp() }))),
        ("sin", Unary(f64::sin)),
        ("cos", Unary(f64::cos)),
        ("tan", Unary(tan)),
        ("sinh", Unary(f64::sinh)),
        ("cosh", Unary(f64::cosh)),
        ("tanh", Unary(f64::tanh)),
        ("asin", Unary(f64::asin)),
        ("acos", Unary(f64::acos)),
        ("atan", Unary(f64::atan)),
        ("asinh", Unary(f64::asinh)),
        ("acosh", Unary(f64::acosh)),
        ("atanh", Unary(f64::atanh)),
        ("sec", Unary(|x| x.cos().recip())),
        ("cosec", Unary(|x| x.sin().recip())),
        ("cotan", Unary(|x| tan(x).recip())),
        ("sech", Unary(|x| x.cosh().recip())),
        ("cosech", Unary(|x| x.sinh().recip())),
        ("acotan", Unary(|x| x.atan() + FRAC_PI_2)),
        ("asec", Unary(|x| (x / (x * x - 1.0).sqrt()).atan() - if x < 0.0 { FRAC_PI_2 } else { 0.0 })),
        ("asech", Unary(|x| ((2.0 - x * x).sqrt() / x).ln())),
        ("acosech", Unary(|x| ((x * x + 2.0).sqrt() / x.abs()).ln())),
        ("acotanh", Unary(|x| ((x + 1.0) / (x - 1.0)).ln() / 2.0)),
        // 171! is the first to overflow.
        ("fact", Unary(|n| only(is_whole(n) && n >= 0.0, (1..=n.min(171.0) as u32).map(f64::from).product()))),
        ("comb", Binary(combinations)),
        ("gcd", Binary(gcd)),
        ("lcm", Binary(|a, b| if a == 0.0 && b == 0.0 { 0.0 } else { (a / gcd(a, b) * b).abs() })),
        ("nextprime", Unary(next_prime)),
        ("nth_prime", Unary(nth_prime)),
        ("hip", Binary(|a, b| only(a >= 0.0 && b >= 0.0, (a * a + b * b).sqrt()))),
        ("recttopolar_r", Binary(|x, y| (x * x + y * y).sqrt())),
        ("recttopolar_angle", Binary(|x, y| (y / x).atan())),
        ("polartorect_x", Binary(|r, angle| only(r >= 0.0, r * angle.cos()))),
        ("polartorect_y", Binary(|r, angle| only(r >= 0.0, r * angle.sin()))),
        ("degtorad", Unary(f64::to_radians)),
        ("radtodeg", Unary(f64::to_degrees)),
        ("ctof", Unary(fahrenheit)),
        ("ftoc", Unary(celsius)),
        ("ctok", Unary(|c| c + ZERO_CELSIUS)),
        ("ktoc", Unary(|k| k - ZERO_CELSIUS)),
        ("ftok", Unary(|f| celsius(f) + ZERO_CELSIUS)),
        ("ktof", Unary(|k| fahrenheit(k - ZERO_CELSIUS))),
        ("random", Random(Distribution::Unit, 0)),
        ("randomsign", Random(Distribution::Sign, 0)),
        ("uniform", Random(Distribution::Uniform, 2)),
        ("randint", Random(Distribution::Integer, 1)),
        ("normal", Random(Distribution::Normal, 2)),
        ("exponential", Random(Distribution::Exponential, 1)),
        ("poisson", Random(Distribution::Poisson, 1)),
        ("binomial", Random(Distribution::Binomial, 2)),
        ("chi", Random(Distribution::Chi, 1)),
        ("beta", Random(Distribution::Beta, 2)),
        ("gamma", Random(Distribution::Gamma, 2)),
        ("f", Random(Distribution::F, 2)),
    ]
};

/// In kelvin, as CD++ has it.
const ZERO_CELSIUS: f64 = 273.0;

fn only(defined: bool, result: f64) -> f64 {
    if defined { result } else { UNDEFINED }
}

fn is_whole(x: f64) -> bool {
    x.fract() == 0.0
}

fn fahrenheit(celsius: f64) -> f64 {
    celsius * 9.0 / 5.0 + 32.0
}

fn celsius(fahrenheit: f64) -> f64 {
    (fahrenheit - 32.0) * 5.0 / 9.0
}

fn tan(x: f64) -> f64 {
    let x = x % TAU;
    let at_pole = [FRAC_PI_2, 3.0 * FRAC_PI_2].iter().any(|pole| (x - pole).abs() < 7.55e-8);
    if at_pole { f64::MAX } else { x.tan() }
}

fn combinations(m: f64, k: f64) -> f64 {
    // Each factor is at least 2, so this many overflow.
    const MOST_FACTORS: f64 = 1100.0;
    let factors = (1..=k.min(m - k).min(MOST_FACTORS) as u32).map(f64::from);
    let product = factors.fold(1.0, |product, i| product * (m - i + 1.0) / i);
    only(is_whole(m) && is_whole(k) && m > 0.0 && (0.0..=m).contains(&k), product.round())
}

fn gcd(mut a: f64, mut b: f64) -> f64 {
    if !is_whole(a) || !is_whole(b) {
        return UNDEFINED;
    }
    while b != 0.0 {
        (a, b) = (b, a % b);
    }
    a.abs()
}

fn next_prime(x: f64) -> f64 {
    const LAST_EXACT: u64 = 1 << f64::MANTISSA_DIGITS;
    ((x as u64).saturating_add(1)..LAST_EXACT).find(|&n| primal::is_prime(n)).map_or(UNDEFINED, |prime| prime as f64)
}

fn nth_prime(n: f64) -> f64 {
    if is_whole(n) && (1.0..=1e6).contains(&n) {
        primal::StreamingSieve::nth_prime(n as usize) as f64
    } else {
        UNDEFINED
    }
}
