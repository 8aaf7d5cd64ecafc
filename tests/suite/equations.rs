//! The command `equation`. Python's tests hold its answers to exact and dense ones.

use std::f64::consts::PI;

use itnt_tests::{Workshop, library};

use crate::{points, relative_error};

const LINE: &str = "--axis x=0:1:16 --boundary 0 -o u.tt";

fn sine(height: f64) -> Vec<f64> {
    points(0.0, 1.0, 16).map(|x| height * (PI * x).sin()).collect()
}

#[test]
fn the_reply_has_the_residual_the_steps_and_the_eigenvalue() {
    let shop = Workshop::default();
    let reply = shop.json(&format!("equation '-laplace(u) = E*u' --eigenvalue E {LINE}"));
    assert!((reply["eigenvalue"].as_f64().unwrap() / (PI * PI) - 1.0).abs() < 1e-8, "{reply}");
    assert!(reply["residual"].as_f64().unwrap() < 1e-8 && reply["steps"].as_u64().unwrap() > 0, "{reply}");
    assert!(relative_error(&shop.dense("u.tt"), &sine(2f64.sqrt())) < 1e-8);
}

#[test]
fn a_stored_field_gives_the_grid_and_a_plugin_gives_a_term() {
    let shop = Workshop::default();
    shop.json("eval 'pi^2*sin(pi*x) + 3*sin(sin(pi*x))' --axis x=0:1:16 --tol 1e-11 -o f.tt");
    let plugin = library("cordic");
    shop.json(&format!(
        "equation '3*cordic_sin(u) - laplace(u) = f' f=f.tt --boundary 0 -o u.tt --plugin {plugin}"
    ));
    assert!(relative_error(&shop.dense("u.tt"), &sine(1.0)) < 1e-8);
}

#[test]
fn no_solution_is_status_3_and_a_term_outside_the_class_writes_nothing() {
    let shop = Workshop::default();
    shop.fails(&format!("equation 'laplace(u) = mean(u)' {LINE}"), &["mean(u)"]);
    assert!(shop.names().is_empty());
    let run = shop.run("itnt equation 'laplace(u) = 1' --axis x=0:1:30 --boundary periodic -o u.tt");
    assert!(run.status == 3 && run.err.contains("no solution"), "{run:?}");
}

#[test]
fn an_interrupted_run_writes_its_last_state() {
    let shop = Workshop::default();
    // The run would take millions of steps. Its log shows that it is under way.
    let run = shop.run(
        "itnt equation 'dt(u) = i*u' --axis x=0:1:8 --initial '1 + x' --until 1e6 -o u.tt --json -v > out.json 2> log &
        until grep -qs distance log; do kill -0 $!; sleep 0.05; done; kill -TERM $!; wait $!",
    );
    assert_eq!(run.status, 130, "{run:?}");
    let reply = shop.ok("cat out.json").json();
    let time = reply["time"].as_f64().unwrap();
    assert!(
        reply["converged"] == false && time < 1e6 && reply["warnings"].to_string().contains("ended early")
    );
    shop.json("eval 'real(u)' u=u.tt -o real.tt");
    let want: Vec<f64> = points(0.0, 1.0, 8).map(|x| (1.0 + x) * time.cos()).collect();
    assert!(relative_error(&shop.dense("real.tt"), &want) < 1e-6);
}
