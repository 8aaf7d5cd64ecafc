//! Tables of numbers as text: rows and columns become the two axes.

use tt_core::{Error, Remedy, Result, ensure};

use crate::encoder::Format;
use crate::text::{head, plain_exponent, quoted};
use crate::{Array, Detection, Encoded, Input, Kind};

crate::register_encoder!(Format {
    name: "table",
    summary: "a CSV or whitespace table of numbers",
    kind: Kind::Field,
    extensions: &["csv", "tsv"],
    settings: &["decimal", "skip", "column", "shape"],
    example: Some(b"x;y\n1,5;2\n3;4e1\n"),
    detect: |input| {
        let text = head(input.bytes(), 1 << 16);
        let numeric = |line: &str| {
            line.contains(|c: char| c.is_ascii_digit())
                && line.chars().all(|c| "0123456789+-.,;|eEdD\" \t".contains(c))
        };
        let header = |line: &str| line.starts_with("p ");
        Detection::Possible
            .when(!super::raw::is_described(input) && text.lines().any(numeric) && !text.lines().any(header))
    },
    encode,
});

/// The cells of a line, without quotes and without empty ones at the end. A space stands for any whitespace.
fn cells(line: &str, separator: char) -> Vec<&str> {
    let mut in_quotes = false;
    let splits = |c: char| {
        in_quotes ^= c == '"';
        !in_quotes && (c == separator || separator == ' ' && c.is_whitespace())
    };
    let trimmed = line.split(splits).map(|cell| cell.trim().trim_matches('"').trim());
    let mut cells: Vec<&str> = trimmed.filter(|cell| separator != ' ' || !cell.is_empty()).collect();
    while cells.last() == Some(&"") {
        cells.pop();
    }
    cells
}

/// The number in a cell. The other mark, a space or an apostrophe may group the digits before the decimal mark in threes.
fn number(cell: &str, decimal_comma: bool) -> Option<f64> {
    let (decimal, group) = if decimal_comma { (',', '.') } else { ('.', ',') };
    if !decimal_comma && let Ok(value) = cell.parse() {
        return Some(value);
    }
    let (whole, fraction) = cell.split_once(decimal).unwrap_or((cell, ""));
    let mut groups = whole.split([group, ' ', '\'', '\u{a0}', '\u{202f}']);
    let first = groups.next()?.trim_start_matches(['+', '-']);
    let mut rest = groups.peekable();
    if rest.peek().is_some()
        && (!(1..=3).contains(&first.len()) || first.starts_with('0') || !rest.all(|group| group.len() == 3))
    {
        return None;
    }
    let digits = whole.replace([group, ' ', '\'', '\u{a0}', '\u{202f}'], "");
    plain_exponent(&if cell.contains(decimal) { format!("{digits}.{fraction}") } else { digits }).parse().ok()
}

fn is_number(cell: &str) -> bool {
    number(cell, false).or_else(|| number(cell, true)).is_some()
}

/// The separator, judged by a line of data.
fn separator(line: &str, decimal_comma: bool) -> char {
    let splits = |separator: char| cells(line, separator).len() > 1;
    let words = cells(line, ' ');
    let spaced_numbers =
        words.iter().all(|word| is_number(word) && !word.ends_with(',') && !word.starts_with(','));
    match [';', '\t', '|']
        .into_iter()
        .find(|&separator| line.trim_start().contains(separator) && (splits(separator) || separator != '\t'))
    {
        Some('\t') if cells(line, '\t').iter().any(|cell| cell.ends_with(',')) => ',',
        Some('\t') if spaced_numbers && !cells(line, '\t').iter().all(|cell| is_number(cell)) => ' ',
        Some(separator) => separator,
        None if decimal_comma
            || words.len() > 1 && spaced_numbers
            || cells(line, ',') == [line.trim().trim_matches('"')] =>
        {
            ' '
        }
        None => ',',
    }
}

/// Whether the decimal mark is a comma. Cells that read both ways, as `1,234` does, need another to settle it.
fn has_decimal_comma(rows: &[(usize, Vec<&str>)], separator: char) -> Result<bool> {
    let mut undecided = None;
    for (line, cell) in rows
        .iter()
        .flat_map(|(line, cells)| cells.iter().map(move |cell| (line, cell)))
        .filter(|(_, cell)| cell.contains([',', '.']))
    {
        match (number(cell, false), number(cell, true)) {
            (Some(_), None) => return Ok(false),
            (None, Some(_)) => return Ok(true),
            (Some(_), Some(_)) if cell.contains(',') => undecided = undecided.or(Some((line, cell))),
            _ => {}
        }
    }
    // Semicolons are what spreadsheets write where the comma is the decimal mark.
    match undecided {
        Some((line, cell)) if separator != ';' => Err(undecided_mark(format!(
            "line {line}: the comma in {} may be a decimal mark or may group thousands; say which",
            quoted(cell)
        ))),
        _ => Ok(undecided.is_some()),
    }
}

fn undecided_mark(message: String) -> Error {
    let marks = ["comma", "point"].map(|mark| Remedy::setting("table", "decimal", mark));
    marks.into_iter().fold(Error::invalid(message), Error::remedied_by)
}

fn encode(input: &Input) -> Result<Encoded> {
    let (text, params) = (input.text()?, input.params());
    let decimal = params.get::<String>("decimal")?;
    ensure!(
        decimal.as_deref().is_none_or(|mark| mark == "comma" || mark == "point"),
        "the setting decimal is comma or point"
    );
    let stated_comma = decimal.map(|mark| mark == "comma");
    let has_content = |line: &str| {
        !line.trim_start().starts_with(['#', '%', '`'])
            && line.contains(|c: char| !c.is_whitespace() && !",;|\"".contains(c))
    };
    let lines: Vec<(usize, &str)> = (1..)
        .zip(text.lines())
        .skip(params.get("skip")?.unwrap_or(0))
        .filter(|(_, line)| has_content(line))
        .collect();
    let last = lines
        .iter()
        .rev()
        .find(|(_, line)| line.trim_start().starts_with(|c: char| !c.is_alphabetic()))
        .or(lines.last());
    let separator =
        separator(last.ok_or_else(|| Error::invalid("it holds no numbers"))?.1, stated_comma == Some(true));
    let mut rows: Vec<(usize, Vec<&str>)> =
        lines.iter().map(|&(number, line)| (number, cells(line, separator))).collect();

    // Titles and headers come before the first line that is mostly numbers.
    let is_data = |cells: &[&str]| {
        let numbers = cells.iter().filter(|cell| is_number(cell)).count();
        cells.first().is_some_and(|first| !first.is_empty())
            && (numbers == cells.len() || 2 * numbers > cells.len() && is_number(cells[0]))
    };
    let start = rows.iter().position(|(_, cells)| is_data(cells)).ok_or_else(|| {
        let (line, cells) = &rows[rows.len() - 1];
        Error::invalid(format!(
            "line {line}: {} is not a number, and no line is a row of numbers",
            quoted(cells.iter().find(|cell| !is_number(cell)).unwrap_or(&""))
        ))
    })?;
    // Below a row of names, a row with a number in it is data, however broken.
    let has_number = |row: usize| rows[row].1.iter().any(|cell| is_number(cell));
    let names = (0..start).rfind(|&row| rows[row].1.len() == rows[start].1.len() && !has_number(row));
    let start = names.and_then(|names| (names..start).find(|&row| has_number(row))).unwrap_or(start);
    let header = rows.drain(..start).next_back();
    let (first_line, width) = (rows[0].0, rows[0].1.len());
    if separator == ' '
        && lines.iter().any(|(number, line)| *number >= first_line && line.trim().contains("\t\t"))
    {
        input.warn("took each run of tabs as one separator, and not as empty cells");
    }
    if let Some((line, cells)) = header.as_ref().filter(|(_, cells)| {
        cells.len() == width && cells.iter().any(|cell| is_number(cell)) && !cells[0].is_empty()
    }) {
        input.warn(format!(
            "line {line}: took the row that begins with {} as a header, though it holds numbers",
            quoted(cells[0])
        ));
    }
    if let Some((line, cells)) = header.as_ref().filter(|(_, cells)| separator != ' ' && cells.len() > width)
    {
        input.warn(format!("line {line} names {} columns, but the rows have {width}", cells.len()));
    }
    if separator == ','
        && width == 2
        && stated_comma.is_none()
        && rows.iter().all(|(_, cells)| {
            cells.len() == 2 && cells[1].bytes().all(|b| b.is_ascii_digit()) && !cells[0].contains('.')
        })
        && header.as_ref().is_none_or(|(_, cells)| cells.len() != 2)
    {
        let row = quoted(&rows[0].1.join(","));
        return Err(undecided_mark(format!(
            "line {first_line}: {row} may be two columns, or one with a decimal comma; say which"
        )));
    }
    let decimal_comma = stated_comma.map_or_else(|| has_decimal_comma(&rows, separator), Ok)?;
    let names = header.map(|(_, cells)| cells).filter(|cells| cells.len() == width).unwrap_or_default();
    let columns = columns(input, &names, width)?;

    let mut values = Vec::with_capacity(rows.len().min(text.len() / width + 1) * columns.len());
    for (line, cells) in &rows {
        if cells.len() != width {
            let message = format!(
                "line {line}: {} cells, but line {first_line} has {width}; skip any title",
                cells.len()
            );
            return Err(Error::invalid(message).remedied_by(Remedy::setting("table", "skip", "LINES")));
        }
        for column in columns.clone() {
            let value = number(cells[column], decimal_comma).filter(|value| value.is_finite());
            values.push(value.ok_or_else(|| {
                Error::invalid(format!(
                    "line {line}, column {}: {} is not a finite number; mend it, or read one column",
                    column + 1,
                    quoted(cells[column])
                ))
                .remedied_by(Remedy::setting("table", "column", "NAME"))
            })?);
        }
    }
    let shape = if rows.len() == 1 || columns.len() == 1 {
        vec![values.len() as u64]
    } else {
        vec![rows.len() as u64, columns.len() as u64]
    };
    super::raw::confirmed(input, Array::from_values(&shape, &values)?)
}

/// The columns to read: the one that the user chose, or all but an unnamed column of row labels.
fn columns(input: &Input, names: &[&str], width: usize) -> Result<std::ops::Range<usize>> {
    if let Some(wanted) = input.params().get::<String>("column")? {
        let by_number = || {
            wanted
                .parse::<usize>()
                .ok()
                .filter(|column| (1..=width).contains(column))
                .map(|column| column - 1)
        };
        let column = names.iter().position(|name| *name == wanted).or_else(by_number);
        return column
            .map(|column| column..column + 1)
            .ok_or_else(|| Error::invalid(format!("it has no column '{wanted}'")));
    }
    let labelled = names.first() == Some(&"") && width > 1;
    if labelled {
        input.warn("left out the first column, which has no name, as row labels");
    }
    Ok(usize::from(labelled)..width)
}
