//! The units of times in the CF conventions, such as `days since 2001-01-01`, in each of their calendars.

use tt_core::Labels;

const DAY: f64 = 86_400.0;
/// The days of a common year before each month.
const BEFORE_MONTH: [i64; 12] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];
/// The first day of the Gregorian calendar.
const REFORM: [i64; 3] = [1582, 10, 15];

/// Calendars between which a date can be converted count the same days.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Days {
    Real,
    PerYear(i64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct TimeUnits {
    days: Days,
    /// The seconds of one unit.
    unit: f64,
    /// The seconds from the calendar's start to the time 0.
    epoch: f64,
}

fn seconds_of(unit: &str) -> Option<f64> {
    Some(match unit.strip_suffix('s').filter(|rest| rest.len() > 1).unwrap_or(unit) {
        "day" | "d" => DAY,
        "hour" | "hr" | "h" => 3600.0,
        "minute" | "min" => 60.0,
        "second" | "sec" | "s" => 1.0,
        "millisecond" | "msec" | "ms" => 1e-3,
        "microsecond" | "usec" | "us" => 1e-6,
        "nanosecond" | "ns" => 1e-9,
        _ => return None,
    })
}

/// The kind of a calendar's days, and the number of one of them.
fn day_number(calendar: &str, date: [i64; 3]) -> Option<(Days, i64)> {
    let [year, month, day] = date;
    let in_year = BEFORE_MONTH.get(usize::try_from(month - 1).ok()?)? + day;
    // The last year whose leap day, if it has one, has passed.
    let passed = year - i64::from(month < 3);
    let julian = 365 * year + in_year + passed.div_euclid(4);
    // The two agree from 200 to 300.
    let gregorian = julian - passed.div_euclid(100) + passed.div_euclid(400) + 2;
    Some(match calendar {
        "standard" | "gregorian" => (Days::Real, if date < REFORM { julian } else { gregorian }),
        "proleptic_gregorian" => (Days::Real, gregorian),
        "julian" => (Days::Real, julian),
        "noleap" | "365_day" => (Days::PerYear(365), 365 * year + in_year),
        "all_leap" | "366_day" => (Days::PerYear(366), 366 * year + in_year + i64::from(month > 2)),
        "360_day" => (Days::PerYear(360), 360 * year + 30 * (month - 1) + day),
        _ => return None,
    })
}

/// The seconds of `hours:minutes:seconds`, of which the last ones may be absent.
fn clock_seconds(clock: &str) -> Option<f64> {
    let parts = clock.split(':').filter(|part| !part.is_empty()).zip([3600.0, 60.0, 1.0]);
    parts.map(|(part, unit)| Some(part.trim().parse::<f64>().ok()? * unit)).sum()
}

/// The seconds after midnight in Greenwich of a time of day, which may have a zone.
fn time_of_day(text: &str) -> Option<f64> {
    let text = text.trim_end_matches("utc").trim_end_matches('z').trim();
    let Some(place) = text.find(['+', '-']) else { return clock_seconds(text) };
    let zone = &text[place + 1..];
    let zone = if zone.len() == 4 && !zone.contains(':') {
        format!("{}:{}", zone.get(..2)?, zone.get(2..)?)
    } else {
        zone.into()
    };
    let sign = if text[place..].starts_with('+') { 1.0 } else { -1.0 };
    Some(clock_seconds(text[..place].trim())? - sign * clock_seconds(&zone)?)
}

impl TimeUnits {
    /// Those of a coordinate with these labels, if it is one of times.
    pub fn of(labels: &Labels) -> Option<Self> {
        let units = labels.get("units")?.to_lowercase();
        let (unit, start) = units.split_once(" since ")?;
        let start = start.trim();
        let (date, clock) = start.split_once([' ', 't']).unwrap_or((start, ""));
        let mut numbers =
            date.trim_end_matches('z').split('-').map(|part| part.parse::<i32>().ok().map(i64::from));
        let date = [numbers.next()??, numbers.next().unwrap_or(Some(1))?, numbers.next().unwrap_or(Some(1))?];
        let calendar = labels.get("calendar").map_or("standard".into(), |name| name.to_lowercase());
        let (days, day) = day_number(&calendar, date)?;
        Some(Self { days, unit: seconds_of(unit.trim())?, epoch: day as f64 * DAY + time_of_day(clock)? })
    }

    /// Some times in other units, unless those have a calendar with other days.
    pub fn converted(self, times: &[f64], other: Self) -> Option<Vec<f64>> {
        let shift = (self.epoch - other.epoch) / other.unit;
        (self.days == other.days)
            .then(|| times.iter().map(|time| time * self.unit / other.unit + shift).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn units(units: &str, calendar: &str) -> Option<TimeUnits> {
        TimeUnits::of(&[("units".into(), units.into()), ("calendar".into(), calendar.into())].into())
    }

    #[test]
    fn each_calendar_has_its_own_days_between_two_dates() {
        let cases = [
            ("standard", "1582-10-04", "1582-10-15", 1.0),
            ("standard", "1900-1-1", "2001-03-01", 36_949.0),
            ("proleptic_gregorian", "1582-10-04", "1582-10-15", 11.0),
            ("julian", "1900-02-01", "1900-03-01", 29.0),
            ("noleap", "2000-01-01", "2001-03-01", 424.0),
            ("all_leap", "2001-01-01", "2002-03-01", 426.0),
            ("360_day", "2001-01-01", "2002-02-30 12:00:00", 419.5),
            ("standard", "2001-01-01", "2001-01-01T12:00:00+06:00", 0.25),
        ];
        for (calendar, first, second, want) in cases {
            let first = units(&format!("days since {first}"), calendar).unwrap();
            let second = units(&format!("Hours since {second}"), calendar).unwrap();
            assert_eq!(second.converted(&[0.0, 48.0], first), Some(vec![want, want + 2.0]), "{calendar}");
        }
    }

    #[test]
    fn months_and_other_calendars_do_not_convert() {
        assert_eq!(units("months since 2001-01-01", "standard"), None);
        let [real, model] =
            ["standard", "noleap"].map(|calendar| units("days since 2001-01-01", calendar).unwrap());
        assert_eq!(real.converted(&[0.0], model), None);
    }
}
