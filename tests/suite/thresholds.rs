//! The library and the command on both sides of each threshold of the cost model, against sums along each axis.
//! `tests/python/test_everyday.py` holds Python to the same.

use itnt::prelude::*;
use itnt::tt::Route;
use itnt_tests::Workshop;

use crate::points;

const LEVEL: f64 = 1.2345;

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn assert_close(got: f64, want: f64, tolerance: f64, bits: u32) {
    assert!((got / want - 1.0).abs() <= tolerance, "on {bits} bits {got} is not {want}");
}

#[test]
fn the_library_and_the_command_agree_at_each_size() {
    let shop = Workshop::default();
    for bits in [17, 18, 20, 21, 25, 26, 27, 28, 33] {
        let half = bits / 2;
        shop.ok(&format!("itnt eval 'sin(x) + y' --axis x=0:3:{half} --axis y=0:1:{} -o f.tt", bits - half));
        let field = itnt::io::load(shop.path("f.tt")).unwrap().into_real().unwrap();
        let wave: Vec<f64> = points(0.0, 3.0, half).map(f64::sin).collect();
        let ramp: Vec<f64> = points(0.0, 1.0, bits - half).collect();
        let top = wave.iter().copied().fold(0.0, f64::max) + ramp[ramp.len() - 1];
        let stats = shop.json("stats f f=f.tt");
        for (reduction, name, want) in
            [(Reduction::Mean, "mean", mean(&wave) + mean(&ramp)), (Reduction::Max, "max", top)]
        {
            let answer = Expr::from(&field).answer(reduction, &Options::new()).unwrap();
            assert_close(answer.value.value.value(), want, 1e-10, bits);
            assert_close(stats[name].as_f64().unwrap(), want, 1e-10, bits);
        }

        let below = |height: &f64| ramp.partition_point(|y| height + y < LEVEL) as f64 / ramp.len() as f64;
        let share = mean(&wave.iter().map(below).collect::<Vec<_>>());
        let answer = field.lt(LEVEL).answer(Reduction::Mean, &Options::new()).unwrap();
        assert_eq!(answer.report.route, Some(if bits <= 32 { Route::Visit } else { Route::Sample }));
        assert_close(answer.value.value.value(), share, answer.report.error.max(1e-13), bits);
        let stats = shop.json(&format!("stats 'f < {LEVEL}' f=f.tt"));
        assert_close(stats["mean"].as_f64().unwrap(), answer.value.value.value(), 1e-14, bits);
    }
}

#[test]
fn a_field_has_the_same_figures_on_both_sides_of_the_rank_of_data() {
    let options = Options::new();
    let grid = Grid::new(&[2048, 1024], Layout::Whole).unwrap();
    for rank in [32, 33] {
        let field = Field::new(Train::<f64>::random(&grid.dims(), rank, 5).unwrap(), grid.clone()).unwrap();
        let values = field.to_dense().unwrap();
        let top = values.iter().copied().fold(f64::MIN, f64::max);
        let peak = itnt::opt::maxima(&field, 1, &options).unwrap();
        assert!(peak.certified && (peak.candidates[0].value.value() / top - 1.0).abs() < 1e-12);
        let counts = field.gt(0.0).sum_over([0]).compute(&options).unwrap().value.into_real().unwrap();
        let positive =
            |column: usize| values[column..].iter().step_by(1024).filter(|&&x| x > 0.0).count() as f64;
        assert_eq!(counts.to_dense().unwrap(), (0..1024).map(positive).collect::<Vec<_>>());
    }
}
