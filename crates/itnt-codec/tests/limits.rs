//! Seeded patches of every shape, type, mask and magnitude keep their limits. `ITNT_PATCH_CASES` sets how many.

use fastrand::Rng;
use itnt_codec::{Header, Number, Patch, Target};

const CASES: u64 = 1500;
const LENGTHS: [usize; 9] = [1, 2, 3, 7, 8, 9, 31, 64, 130];
const MOST_POINTS: usize = 20_000;

struct Case {
    number: Number,
    shape: Vec<usize>,
    values: Vec<f64>,
    /// The size of the values' variation.
    scale: f64,
}

fn shape(rng: &mut Rng) -> Vec<usize> {
    let mut shape: Vec<usize> = (0..rng.usize(0..=6)).map(|_| rng.choice(LENGTHS).unwrap()).collect();
    while shape.iter().product::<usize>() > MOST_POINTS {
        shape.pop();
    }
    shape
}

/// Values of about 1: a constant, noise, a wave, a front or spikes.
fn pattern(rng: &mut Rng, shape: &[usize]) -> Vec<f64> {
    let slopes: Vec<f64> = shape.iter().map(|_| 0.4 * rng.f64()).collect();
    let kind = rng.u8(..6);
    let value = |mut place: usize| {
        let mut phase = 0.0;
        for (len, slope) in shape.iter().zip(&slopes).rev() {
            phase += slope * (place % len) as f64;
            place /= len;
        }
        match kind {
            0 => 0.7,
            1 => 2.0 * rng.f64() - 1.0,
            2 => phase.sin(),
            3 => (phase * phase).sin().signum(),
            4 => f64::from(rng.f64() < 0.02),
            _ => 0.9 * (phase.sqrt() * 3.0).cos() + 0.05 * rng.f64(),
        }
    };
    (0..shape.iter().product()).map(value).collect()
}

fn case(rng: &mut Rng) -> Case {
    let shape = shape(rng);
    let number = rng.choice([Number::F32, Number::F64, Number::U8, Number::I16, Number::I64]).unwrap();
    let scale = match number {
        Number::F32 => 10f64.powi(rng.i32(-44..=30)),
        Number::F64 => 10f64.powi(rng.i32(-320..=300)),
        Number::U8 => 127.0,
        Number::I16 => 32_767.0,
        _ => 2f64.powi(rng.i32(1..=52)),
    };
    let offset = match number {
        Number::F32 | Number::F64 => rng.choice([0.0, 0.0, 3.0, -1e6]).unwrap(),
        Number::U8 => 1.0,
        _ => 0.0,
    };
    let holes = if number.is_whole() { 0.0 } else { rng.choice([0.0, 0.0, 0.01, 0.5, 1.0]).unwrap() };
    let odd = rng.choice([f64::NAN, f64::NAN, f64::INFINITY, -9999.0]).unwrap();
    let pattern = pattern(rng, &shape);
    let value = |own: f64| match scale * (offset + own) {
        _ if rng.f64() < holes => odd,
        value if number.is_whole() => value.round(),
        value if number == Number::F32 => f64::from(value as f32),
        value => value,
    };
    Case { values: pattern.into_iter().map(value).collect(), number, shape, scale }
}

/// The l2 norm of the finite numbers, with no overflow and no underflow.
fn norm(values: impl Iterator<Item = f64>) -> f64 {
    values.filter(|value| value.is_finite()).fold(0.0, f64::hypot)
}

fn check(seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let Case { number, shape, values, scale } = case(&mut rng);
    let max_error = rng.bool().then(|| scale * 10f64.powf(1.0 - 16.0 * rng.f64().powi(2)));
    let tol = rng.bool().then(|| 10f64.powf(-0.3 - 15.0 * rng.f64().powi(2)));
    let target = Target::new().with_max_error(max_error).with_tol(tol);
    let bytes = Patch::new(number, &shape, vec![values.clone()]).unwrap().encode(&target).unwrap().bytes;
    let back = Patch::decode(&bytes).unwrap().into_parts().remove(0);
    let header = Header::read(&bytes).unwrap();

    assert!(header.max_error <= max_error.unwrap_or(if tol.is_some() { f64::MAX } else { 0.0 }));
    for (&got, &want) in back.iter().zip(&values) {
        let is_same = got == want || got.is_nan() && want.is_nan();
        assert!(is_same || (got - want).abs() <= header.max_error, "{got} for {want}");
        assert!(!number.is_whole() || got.fract() == 0.0);
        assert!(number != Number::F32 || is_same || f64::from(got as f32) == got);
    }
    let error = norm(back.iter().zip(&values).map(|(got, want)| got - want));
    let roundoff = 1.0 + 1e-9;
    let least = f64::MIN_POSITIVE;
    assert!(error <= roundoff * header.error_norm + least);
    assert!(tol.is_none_or(|tol| error <= roundoff * tol * norm(values.iter().copied()) + least));
    if let Some(digest) = header.digest {
        let present = || back.iter().copied().filter(|value| !value.is_nan());
        assert_eq!(digest.count, present().count() as u64);
        assert_eq!(digest.greatest, present().fold(f64::NEG_INFINITY, f64::max));
        assert_eq!(digest.least, present().fold(f64::INFINITY, f64::min));
    }
}

#[test]
fn no_point_is_past_its_bound() {
    let cases = std::env::var("ITNT_PATCH_CASES").map_or(CASES, |text| text.parse().unwrap());
    for seed in 0..cases {
        assert!(std::panic::catch_unwind(|| check(seed)).is_ok(), "seed {seed}");
    }
}

#[test]
fn any_changed_or_lost_byte_is_noticed() {
    let values = pattern(&mut Rng::with_seed(3), &[9, 31]);
    let patch = Patch::new(Number::F64, &[9, 31], vec![values]).unwrap();
    let bytes = patch.encode(&Target::new().with_max_error(1e-3)).unwrap().bytes;
    for place in 0..bytes.len() {
        let mut changed = bytes.clone();
        changed[place] ^= 1 << (place % 8);
        assert!(Patch::decode(&changed).is_err() && Patch::decode(&bytes[..place]).is_err());
    }
}
