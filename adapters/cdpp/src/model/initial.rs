//! The initial values and state variables of a cell space, from its keys and its data files.

use super::{Lattice, Loader};
use crate::diagnostic::{Result, Warnings};
use crate::source::literals::{self, Precision, leading_number, leading_value, show_position, split_position};
use crate::source::{Section, Text, Word};
use crate::value::{Tuples, UNDEFINED};

/// Each source overwrites those before it, in CD++'s fixed order.
pub(super) fn values(section: &Section, lattice: &Lattice, loader: &mut Loader<'_>) -> Result<Vec<f64>> {
    let Loader { files, warnings, tuples, .. } = loader;
    let mut values = vec![everywhere(section, tuples, warnings)?; lattice.cells()];

    let width = lattice.sizes()[1];
    for row in section.values("initialRow").chunks(width + 1) {
        let cells = row_of(&mut values, lattice, &row[0], warnings)?;
        if row.len() != width + 1 {
            return Err(row[0].at.says(format!("`initialRow` takes a row number and {width} values")));
        }
        for (cell, word) in cells.iter_mut().zip(&row[1..]) {
            *cell = literals::number(word, Precision::Single, warnings)?;
        }
    }
    for [row, digits] in section.pairs("initialRowValue", "row digits")? {
        let cells = row_of(&mut values, lattice, row, warnings)?;
        let found = digits.text.chars().count();
        if found != width {
            return Err(digits.at.says(format!("this row has {found} characters, but the space is {width} wide")));
        }
        for (cell, digit) in cells.iter_mut().zip(digits.text.chars()) {
            *cell = digit.to_digit(10).map_or(UNDEFINED, f64::from);
        }
    }
    if let Some(name) = section.first("initialCellsValue") {
        let file = files.read_named(&name.text, &name.at)?;
        for_each_entry(&file, lattice, warnings, |cell, text| {
            values[cell] =
                leading_value(text, Precision::Double, tuples).ok_or("expected a number or `?` after `=`")?;
            Ok(())
        })?;
    }
    if let Some(name) = section.first("initialMapValue") {
        read_map(&files.read_named(&name.text, &name.at)?, &mut values, tuples)?;
    }
    Ok(values)
}

pub(super) fn variables(
    section: &Section,
    lattice: &Lattice,
    count: usize,
    loader: &mut Loader<'_>,
) -> Result<Vec<f64>> {
    let Loader { files, warnings, .. } = loader;
    let defaults = match section.values("stateValues") {
        [] => vec![UNDEFINED; count],
        words if words.len() == count => {
            words.iter().map(|word| literals::number(word, Precision::Single, warnings)).collect::<Result<_>>()?
        }
        words => {
            return Err(words[0].at.says(format!("there are {} `stateValues` for {count} variables", words.len())));
        }
    };
    let mut variables = defaults.repeat(lattice.cells());
    let Some(name) = section.first("initialVariablesValue") else { return Ok(variables) };
    let file = files.read_named(&name.text, &name.at)?;
    let miscounted = format!("expected {count} numbers after `=`, one for each state variable");
    for_each_entry(&file, lattice, warnings, |cell, text| {
        let mut words = text.split_whitespace();
        for variable in &mut variables[cell * count..][..count] {
            let (number, _) =
                words.next().and_then(|word| leading_number(word, Precision::Double)).ok_or(&*miscounted)?;
            *variable = if number.is_nan() { 0.0 } else { number };
        }
        words.next().and_then(|word| leading_number(word, Precision::Double)).map_or(Ok(()), |_| Err(&*miscounted))
    })?;
    if let Some((line, _)) =
        file.lines().find(|(_, line)| line.split_once('=').is_some_and(|(_, rest)| rest.contains('?')))
    {
        warnings.add(&file.at(line), "as in CD++, `?` in this file reads as 0");
    }
    Ok(variables)
}

fn everywhere(section: &Section, tuples: &mut Tuples, warnings: &mut Warnings) -> Result<f64> {
    let word = section.require("initialValue")?;
    if !word.text.starts_with('[') {
        return literals::number(word, Precision::Double, warnings);
    }
    let text = literals::join_through(&mut section.values("initialValue").iter(), ']');
    leading_value(&text, Precision::Double, tuples).ok_or_else(|| word.at.says("expected a tuple such as `[1,2]`"))
}

fn row_of<'v>(values: &'v mut [f64], lattice: &Lattice, row: &Word, warnings: &mut Warnings) -> Result<&'v mut [f64]> {
    let &[height, width] = lattice.sizes() else {
        return Err(row.at.says("rows can be given only in two dimensions; use `initialCellsValue`"));
    };
    let first = lattice.find(&[literals::integer(row, warnings)?, 0]);
    let first =
        first.ok_or_else(|| row.at.says(format!("there is no row {}; the last is {}", row.text, height - 1)))?;
    Ok(&mut values[first..][..width])
}

/// The number of the last line, if no newline ends it. CD++ never reads such a line, and published results show it.
fn unterminated_line(file: &Text) -> Option<usize> {
    (!file.content.ends_with('\n')).then(|| file.lines().count())
}

/// Gives `entry` the cell and the text after `=` of each line `(i,j) = ...`.
fn for_each_entry<'e>(
    file: &Text,
    lattice: &Lattice,
    warnings: &mut Warnings,
    mut entry: impl FnMut(usize, &str) -> Result<(), &'e str>,
) -> Result<()> {
    let dropped = unterminated_line(file);
    let mut position = Vec::new();
    for (line, text) in file.lines() {
        let Some((left, right)) = text.split_once('=') else { continue };
        if Some(line) == dropped {
            warnings.add(&file.at(line), "as in CD++, this last line is ignored because no newline ends it");
            continue;
        }
        let Some((before, _)) = split_position(left, &mut position) else {
            if left.contains('(') && !left.contains('%') {
                return Err(file.at(line).says("expected a position such as `(3,4)` before `=`"));
            }
            warnings.add(&file.at(line), "this line names no cell and is ignored");
            continue;
        };
        if before.contains('%') {
            warnings.add(&file.at(line), "as in CD++, this entry counts: `%` starts no comment in a data file");
        }
        match lattice.find(&position) {
            Some(cell) => entry(cell, right).map_err(|message| file.at(line).says(message))?,
            None if !lattice.wrapped && position.len() == lattice.sizes().len() => {
                warnings
                    .add(&file.at(line), format!("{} is outside the space and is ignored", show_position(&position)));
            }
            None => _ = lattice.require(&position, &file.at(line))?,
        }
    }
    Ok(())
}

fn read_map(file: &Text, values: &mut [f64], tuples: &mut Tuples) -> Result<()> {
    let dropped = unterminated_line(file);
    let mut lines = file.lines().filter(|&(line, text)| Some(line) != dropped && !text.trim().is_empty());
    let cells = values.len();
    for (read, value) in values.iter_mut().enumerate() {
        let (line, text) = lines.next().ok_or_else(|| {
            let hint =
                if dropped.is_some() { "; as in CD++, a last line counts only if a newline ends it" } else { "" };
            file.at(file.lines().count().max(1)).says(format!("the map has {read} values for {cells} cells{hint}"))
        })?;
        *value = leading_value(text, Precision::Single, tuples)
            .ok_or_else(|| file.at(line).says("expected a number or `?`"))?;
    }
    Ok(())
}
