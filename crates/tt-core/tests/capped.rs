//! Functions whose error the rank cap sets, against the plain TT-SVD of their values.

use tt_core::{C64, Cross, Options, Outcome, Scalar, Train};

const RANK: usize = 32;
const DIMS: [usize; 20] = [2; 20];

/// A constant plus waves of falling size. Its functions have flat spectra at the coarse bonds, and steep ones at the fine.
fn waves<T: Scalar>() -> Train<T> {
    let value = |index: usize| {
        let along =
            |first: usize| (0..10).map(|bit| (index >> (2 * bit + first) & 1) << bit).sum::<usize>() as f64;
        let [x, y] = [along(0), along(1)].map(|own| own / 1024.0);
        let wave = |k: f64| C64::cis(k * k * (x * k.cos() + y * k.sin()) + k) / (k * k);
        let sum = 3.0 + (2..18).map(|k| wave(f64::from(k))).sum::<C64>();
        T::from_parts(sum.re, sum.im)
    };
    let values: Vec<T> = (0..1 << DIMS.len()).map(value).collect();
    Train::from_dense(&values, &DIMS, &Options::new().with_max_rank(RANK)).unwrap().value
}

fn reciprocal<T: Scalar>(input: &Train<T>, options: &Options) -> Outcome<Train<T>> {
    let kernel = |inputs: &[&[T]], out: &mut [T]| {
        out.iter_mut().zip(inputs[0]).for_each(|(out, &x)| *out = T::ONE / x);
        Ok(())
    };
    Cross::new(&[input], &kernel).unwrap().run(options).unwrap()
}

fn is_near_the_floor<T: Scalar>() {
    let input = waves::<T>();
    let wanted: Vec<T> = input.to_dense().unwrap().into_iter().map(|x| T::ONE / x).collect();
    let capped = Options::new().with_max_rank(RANK);
    let floor = Train::from_dense(&wanted, &DIMS, &capped).unwrap().report.error;
    for enumeration in [true, false] {
        let got = reciprocal(&input, &capped.clone().with_enumeration(enumeration));
        let missed: f64 =
            got.value.to_dense().unwrap().iter().zip(&wanted).map(|(&a, &b)| (a - b).abs2()).sum();
        let error = (missed / wanted.iter().map(|x| x.abs2()).sum::<f64>()).sqrt();
        assert!(error <= 1.2 * floor, "{error} {floor} {enumeration}");
        assert!((0.8..1.25).contains(&(got.report.error / error)), "{error} {:?}", got.report);
    }
}

#[test]
fn a_capped_function_is_near_the_floor_and_states_its_error() {
    is_near_the_floor::<f64>();
    is_near_the_floor::<C64>();
}

#[test]
fn the_fronts_meet_at_the_same_bond_on_any_number_of_threads() {
    let input = waves::<f64>();
    let options = Options::new().with_max_rank(RANK).with_enumeration(false);
    let [alone, shared] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| reciprocal(&input, &options).value)
    });
    assert!((alone.distance(&shared).unwrap() / alone.norm()).value() < 1e-9);
}
