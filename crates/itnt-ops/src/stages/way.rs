//! Whether a graph is visited or is computed on trains. It depends on facts alone, and computes nothing.

use tt_core::{Purpose, Workload};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Way {
    /// Every point is computed exactly, and only the result is rounded.
    Visit,
    /// Each stage gives a train, by the planner's routes or by an operator on its cores.
    Trains,
}

/// What the last stage of a graph is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    /// It says for itself which points are missing, as `where` does on a masked field.
    OwnMask,
    /// A function of stored fields on one grid, and of coordinates. The planner rounds it only once.
    Plain,
    /// One call along axes, of a stored field of real or complex numbers. That too is rounded only once.
    CallOnField,
    /// A call along axes that trains have no form of.
    CallOnPoints,
    /// A call along axes whose argument is too large to visit.
    CallOnTrains,
    /// Anything else. The flag says that none of the calls below it is computed on trains.
    Staged { are_calls_visited: bool },
}

/// What the way to store a graph depends on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Facts {
    pub form: Form,
    pub workload: Workload,
    /// Whether the values are conditions or whole numbers.
    pub is_whole: bool,
    pub has_rank_cap: bool,
    /// False if the caller or a function asks for a method, or if doubles cannot hold the values.
    pub may_visit: bool,
}

pub(super) fn way_to_store(facts: &Facts) -> Way {
    let mut unmasked = facts.workload;
    unmasked.needs_points = false;
    let is_affordable = facts.may_visit && unmasked.is_visited(Purpose::Store);
    let is_visited = match facts.form {
        Form::OwnMask | Form::CallOnPoints => true,
        // A jump must see the very values that a reader of the field gets. Under a cap the result is rough anyway.
        Form::Plain => {
            let needs_exact_inputs = facts.is_whole || unmasked.has_jumps && unmasked.rank.is_some();
            is_affordable && needs_exact_inputs && !facts.has_rank_cap
        }
        _ if facts.workload.needs_points => true,
        Form::CallOnField | Form::CallOnTrains => false,
        Form::Staged { are_calls_visited } => is_affordable && (are_calls_visited || unmasked.has_jumps),
    };
    if is_visited { Way::Visit } else { Way::Trains }
}

/// What the way of one call along axes depends on, where a visit reads it.
#[derive(Clone, Copy, Debug)]
pub(super) struct CallFacts {
    /// That of its argument. It needs its points if trains have no form of the call.
    pub workload: Workload,
    /// The points of the visit that reads it.
    pub reader_points: f64,
    /// Whether it is a derivative along an axis whose neighbours differ by little more than their roundoff.
    pub is_unresolved: bool,
    /// The points that it must hold at once, as a Fourier transform does with its lines.
    pub held_points: f64,
    pub may_visit: bool,
}

pub(super) fn way_of_call(facts: &CallFacts) -> Way {
    let workload = facts.workload;
    let is_affordable = workload.is_visited(Purpose::Answer) || workload.points <= facts.reader_points;
    let is_sound = !facts.is_unresolved || workload.is_visited(Purpose::Store);
    let fits = Workload::of_formula(facts.held_points).is_visited(Purpose::LastResort);
    if workload.needs_points || facts.may_visit && is_affordable && is_sound && fits {
        Way::Visit
    } else {
        Way::Trains
    }
}

#[cfg(test)]
mod tests {
    use super::Way::*;
    use super::*;

    fn workload(points: f64, rank: Option<usize>, has_jumps: bool, needs_points: bool) -> Workload {
        let mut workload = Workload::of_formula(points);
        workload.rank = rank;
        workload.has_jumps = has_jumps;
        workload.needs_points = needs_points;
        workload
    }

    #[test]
    fn each_kind_of_result_has_its_way() {
        let data = workload(1e7, Some(200), false, false);
        let jumps = workload(1e7, Some(200), true, false);
        let masked = workload(1e7, Some(200), false, true);
        let smooth = workload(1e7, Some(8), false, false);
        let region = workload(1e4, None, true, false);
        let plain = Facts {
            form: Form::Plain,
            workload: data,
            is_whole: false,
            has_rank_cap: false,
            may_visit: true,
        };
        let condition = Facts { workload: jumps, is_whole: true, ..plain };
        let staged = Facts { form: Form::Staged { are_calls_visited: true }, ..plain };
        let of_trains = Facts { form: Form::Staged { are_calls_visited: false }, ..plain };
        let cases = [
            ("a smooth function of data", plain, Trains),
            ("the same with missing points", Facts { workload: masked, ..plain }, Trains),
            ("a condition", condition, Visit),
            ("a condition under a cap", Facts { has_rank_cap: true, ..condition }, Trains),
            ("a condition by the paper's route", Facts { may_visit: false, ..condition }, Trains),
            ("a guard", Facts { workload: jumps, ..plain }, Visit),
            ("a small region", Facts { workload: region, ..condition }, Visit),
            ("a small formula with a jump", Facts { workload: region, ..plain }, Trains),
            ("a guard on a mask", Facts { form: Form::OwnMask, may_visit: false, ..plain }, Visit),
            ("an anomaly of data", staged, Visit),
            ("an anomaly of low rank", Facts { workload: smooth, ..staged }, Trains),
            ("a function of a huge mean", of_trains, Trains),
            ("a test of a huge mean", Facts { workload: jumps, ..of_trains }, Visit),
            ("a mean of a field", Facts { form: Form::CallOnField, ..plain }, Trains),
            ("a mean of a masked field", Facts { form: Form::CallOnField, workload: masked, ..plain }, Visit),
            ("a median along an axis", Facts { form: Form::CallOnPoints, workload: smooth, ..plain }, Visit),
        ];
        for (name, facts, way) in cases {
            assert_eq!(way_to_store(&facts), way, "{name}");
        }
    }

    #[test]
    fn each_kind_of_call_has_its_way() {
        let formula = |points: f64| workload(points, None, false, false);
        let small = CallFacts {
            workload: formula(1e7),
            reader_points: 1.0,
            is_unresolved: false,
            held_points: 1.0,
            may_visit: true,
        };
        let large = CallFacts { workload: formula(1e9), ..small };
        let cases = [
            ("a small argument", small, Visit),
            ("a large one", large, Trains),
            ("one that is visited anyway", CallFacts { reader_points: 1e9, ..large }, Visit),
            ("a count of data", CallFacts { workload: workload(1e9, Some(8), true, false), ..small }, Visit),
            ("a derivative on a fine axis", CallFacts { is_unresolved: true, ..small }, Trains),
            ("a long transform", CallFacts { held_points: 1e8, ..small }, Trains),
            (
                "a median",
                CallFacts { workload: workload(1e9, None, false, true), may_visit: false, ..small },
                Visit,
            ),
        ];
        for (name, facts, way) in cases {
            assert_eq!(way_of_call(&facts), way, "{name}");
        }
    }
}
