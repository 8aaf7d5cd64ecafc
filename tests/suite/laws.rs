//! The built-in operators keep the laws that plugins are held to.

use itnt::plugin::laws;

#[test]
fn transforms() {
    for entry in itnt::ops::transforms().list().iter().filter(|entry| entry.source == "itnt-ops") {
        laws::check_transform(&*entry.operator).expect(&entry.name);
    }
}

#[test]
fn multipliers() {
    for entry in itnt::tt::multipliers().list() {
        laws::check_multiplier(&*entry.operator).expect(&entry.name);
    }
}

#[test]
fn encoders() {
    for entry in itnt::io::encoders().list() {
        laws::check_encoder(&*entry.operator).expect(&entry.name);
    }
}

#[test]
fn certificates_and_bounds_are_sound_on_thousands_of_problems() {
    let stages = [
        ("auto", 1000),
        ("squaring:times=2", 2000),
        ("transfer", 300),
        ("cooling", 500),
        ("squaring:times=4+beam:width=2", 300),
        ("deflation:steps=20", 200),
        ("cooling+exclusion:steps=20", 200),
    ];
    for (strategy, cases) in stages {
        laws::check_strategy(strategy, cases).expect(strategy);
    }
}
