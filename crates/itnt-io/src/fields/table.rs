//! Tables of numbers as text: rows and columns become the two axes.

use tt_core::{C64, Concern, Error, Remedy, Result, ensure};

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
        let text = head(input.head(), 1 << 16);
        let numeric = |line: &str| {
            line.contains(|c: char| c.is_ascii_digit())
                && line.chars().all(|c| "0123456789+-.,;|eEdDj\" \t".contains(c))
        };
        let header = |line: &str| line.starts_with("p ");
        Detection::Possible
            .when(!input.is_described() && text.lines().any(numeric) && !text.lines().any(header))
    },
    encode,
    variables: None,
});

/// What spreadsheets, R and pandas write for a missing value.
const MISSING: [&str; 7] = ["", "NA", "N/A", "#N/A", "na", "null", "NULL"];

/// The records of a text, each with its first line and its cells without quotes and without empty ones at the end.
/// A space as the separator stands for any run of whitespace.
fn records(text: &str, separator: char) -> Vec<(usize, Vec<String>)> {
    let spaced = (separator == ' ').then(|| text.replace(|c: char| c.is_whitespace() && c != '\n', " "));
    let bytes = spaced.as_deref().unwrap_or(text).as_bytes();
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator as u8)
        .from_reader(bytes);
    let record = |record: csv::StringRecord| {
        // The reader's position is where it stood before the blank lines that it skipped.
        let (line, start) =
            record.position().map_or((0, 0), |position| (position.line() as usize, position.byte() as usize));
        let trimmed = record.iter().map(|cell| cell.trim().trim_matches('"').trim().to_owned());
        let mut cells: Vec<String> = trimmed.filter(|cell| separator != ' ' || !cell.is_empty()).collect();
        while cells.last().is_some_and(String::is_empty) {
            cells.pop();
        }
        (line + bytes[start..].iter().take_while(|&&byte| byte == b'\n').count(), cells)
    };
    // Text in memory with rows of any length gives the reader nothing to fail on.
    reader.records().flatten().map(record).collect()
}

fn cells(line: &str, separator: char) -> Vec<String> {
    records(line, separator).pop().unwrap_or_default().1
}

/// A complex number as Python writes it, such as `1.5-2j` or `(0+1j)`.
fn complex(cell: &str) -> Option<C64> {
    let inner = cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).unwrap_or(cell);
    inner
        .ends_with('j')
        .then(|| inner.parse().ok())
        .flatten()
        .filter(|_| inner.contains(|c: char| c.is_ascii_digit()))
}

/// Whether a line is a comment. A spreadsheet's error value, such as `#DIV/0!`, begins like one and is not.
fn is_comment(line: &str) -> bool {
    let line = line.trim_start().trim_start_matches('"');
    let first = line.split([',', ';', '\t', '|', ' ', '"']).next().unwrap_or_default();
    let is_error_value = first.starts_with('#')
        && (first.ends_with(['!', '?']) && first.len() > 3 || ["#N/A", "#NV", "#N/D"].contains(&first))
        && !first.contains(char::is_lowercase);
    line.starts_with(['#', '%', '`']) && !is_error_value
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
    number(cell, false).or_else(|| number(cell, true)).is_some() || complex(cell).is_some()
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
fn has_decimal_comma(rows: &[(usize, Vec<String>)], separator: char) -> Result<bool> {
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
    let has_content =
        |line: &str| !is_comment(line) && line.contains(|c: char| !c.is_whitespace() && !",;|\"".contains(c));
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
    // Lines that are left out stay as blank ones, so that each record keeps its number.
    let mut kept = String::with_capacity(text.len());
    let mut written = 1;
    for &(number, line) in &lines {
        kept.extend(std::iter::repeat_n('\n', number - written));
        kept.push_str(line);
        written = number;
    }
    let mut rows = records(&kept, separator);
    rows.retain(|(_, cells)| !cells.is_empty());
    ensure!(!rows.is_empty(), "it holds no numbers");
    let text_columns = text_columns(&rows);

    // Titles and headers come before the first line that is mostly numbers.
    let is_data = |cells: &[String]| {
        let judged: Vec<&String> = (0..cells.len())
            .filter(|column| !text_columns.contains(column))
            .map(|column| &cells[column])
            .collect();
        let numbers = judged.iter().filter(|cell| is_number(cell)).count();
        let begins_with_number = judged.first().is_some_and(|first| is_number(first));
        !cells[0].is_empty() && begins_with_number && 2 * numbers > judged.len()
    };
    let start = rows.iter().position(|(_, cells)| is_data(cells)).ok_or_else(|| {
        let (line, cells) = &rows[rows.len() - 1];
        Error::invalid(format!(
            "line {line}: {} is not a number, and no line is a row of numbers",
            quoted(cells.iter().find(|cell| !is_number(cell)).map_or("", String::as_str))
        ))
    })?;
    // Below a row of names, a row with a number in it is data, however broken.
    let has_number = |row: usize| rows[row].1.iter().any(|cell| is_number(cell));
    let names = (0..start).rfind(|&row| rows[row].1.len() == rows[start].1.len() && !has_number(row));
    let start = names.and_then(|names| (names..start).find(|&row| has_number(row))).unwrap_or(start);
    // So is one that begins with a spreadsheet's error value, or with a word for a missing one.
    let is_broken = |row: &usize| {
        rows[*row].1.len() == rows[start].1.len()
            && (rows[*row].1[0].starts_with('#') || MISSING[1..].contains(&rows[*row].1[0].as_str()))
    };
    let start = (0..start).rev().take_while(is_broken).last().unwrap_or(start);
    let header = rows.drain(..start).next_back();
    let first_line = rows[0].0;
    // A row ends in fewer cells than the header names if its last ones are empty.
    let named = header.as_ref().map_or(0, |(_, cells)| cells.len());
    let lines_by_number: std::collections::HashMap<usize, &str> = lines.iter().copied().collect();
    let has_all_cells = |line: &usize, width: usize| {
        separator != ' '
            && lines_by_number.get(line).is_some_and(|text| text.matches(separator).count() + 1 >= width)
    };
    let widest = rows.iter().map(|(_, cells)| cells.len()).max().unwrap_or(0);
    let width = if has_all_cells(&first_line, widest) && (named == 0 || named >= widest) {
        widest
    } else {
        rows[0].1.len()
    };
    rows.iter_mut()
        .filter(|(line, cells)| cells.len() < width && has_all_cells(line, width))
        .for_each(|(_, cells)| cells.resize(width, String::new()));
    if separator == ' '
        && lines.iter().any(|(number, line)| *number >= first_line && line.trim().contains("\t\t"))
    {
        input.doubt(Concern::Guessed, "took each run of tabs as one separator, and not as empty cells");
    }
    if let Some((line, cells)) = header.as_ref().filter(|(_, cells)| {
        cells.len() == width && cells.iter().any(|cell| is_number(cell)) && !cells[0].is_empty()
    }) {
        input.doubt(
            Concern::Guessed,
            format!(
                "line {line}: took the row that begins with {} as a header, though it holds numbers",
                quoted(&cells[0])
            ),
        );
    }
    if let Some((line, cells)) = header.as_ref().filter(|(_, cells)| separator != ' ' && cells.len() > width)
    {
        input.doubt(
            Concern::Suspect,
            format!("line {line} names {} columns, but the rows have {width}", cells.len()),
        );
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
    let columns = columns(input, &names, width, &text_columns)?;

    let mut values: Vec<C64> = Vec::with_capacity(rows.len().min(text.len() / width + 1) * columns.len());
    let mut is_complex = false;
    for (line, cells) in &rows {
        if cells.len() != width {
            let message = format!(
                "line {line}: {} cells, but line {first_line} has {width}; skip any title",
                cells.len()
            );
            return Err(Error::invalid(message).remedied_by(Remedy::setting("table", "skip", "LINES")));
        }
        for &column in &columns {
            let cell = &cells[column];
            let real = number(cell, decimal_comma).or(MISSING.contains(&cell.as_str()).then_some(f64::NAN));
            is_complex |= real.is_none();
            let value = real.map(C64::from).or_else(|| complex(cell)).filter(|value| !value.is_infinite());
            values.push(value.ok_or_else(|| {
                let message = format!(
                    "line {line}, column {}: {} is not a finite number; mend it, or read one column",
                    column + 1,
                    quoted(cell)
                );
                Error::invalid(message).remedied_by(Remedy::setting("table", "column", "NAME"))
            })?);
        }
    }
    let shape = if rows.len() == 1 || columns.len() == 1 {
        vec![values.len() as u64]
    } else {
        vec![rows.len() as u64, columns.len() as u64]
    };
    let array = match is_complex {
        true => Array::from_bytes(crate::dtype::to_bytes(&values), &shape, "c128".parse()?),
        false => Array::from_values(&shape, &values.iter().map(|value| value.re).collect::<Vec<_>>()),
    };
    crate::described::confirmed(input, array?)
}

/// The columns that hold words in every row of data, beside others that hold numbers.
fn text_columns(rows: &[(usize, Vec<String>)]) -> Vec<usize> {
    let width = rows[rows.len() - 1].1.len();
    let data: Vec<&Vec<String>> = rows
        .iter()
        .map(|(_, cells)| cells)
        .filter(|cells| cells.len() == width && cells.iter().any(|cell| is_number(cell)))
        .collect();
    let is_word =
        |cell: &String| !is_number(cell) && !cell.starts_with('#') && !MISSING.contains(&cell.as_str());
    let is_text = |&column: &usize| {
        data.iter().all(|cells| !is_number(&cells[column]))
            && data.iter().any(|cells| is_word(&cells[column]))
    };
    // One row alone cannot tell a column of words from a broken number.
    (0..width).filter(|_| data.len() > 1).filter(is_text).collect()
}

/// The columns to read: the one that the user chose, or all but those of words and an unnamed one of row labels.
fn columns(input: &Input, names: &[String], width: usize, text_columns: &[usize]) -> Result<Vec<usize>> {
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
            .map(|column| vec![column])
            .ok_or_else(|| Error::invalid(format!("it has no column '{wanted}'")));
    }
    let labelled = names.first().is_some_and(String::is_empty) && width > 1;
    if labelled {
        input.doubt(Concern::LeftOut, "left out the first column, which has no name, as row labels");
    }
    let (words, numbers): (Vec<usize>, Vec<usize>) =
        (usize::from(labelled)..width).partition(|column| text_columns.contains(column));
    for column in words {
        let name = names.get(column).map_or(String::new(), |name| format!(", {},", quoted(name)));
        input.doubt(Concern::LeftOut, format!("left out column {}{name} which holds text", column + 1));
    }
    Ok(numbers)
}
