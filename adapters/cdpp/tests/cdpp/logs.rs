//! CD++'s `.out` and `.log` files.

use devsbridge_cdpp::{LogWriter, OutWriter};
use devsbridge_sdk::Value;

use crate::fixture::Case;

fn case() -> Case {
    Case::cell("", "rule : {(0,0)} 1 { t }").edit("(1,1)", "(1,2)").input(61_000, "in", -1.5)
}

#[test]
fn the_out_file_has_the_outputs_of_top() {
    let mut case = case().input(3_600_000, "in", Value::UNDEFINED);
    case.until = f64::INFINITY;
    let mut writer = OutWriter::new(Vec::new());
    case.run(1).unwrap().rows.iter().for_each(|row| writer.write(row).unwrap());
    let expected = "\
00:00:00:000:0 out      0.00000
00:01:01:100:0 out     -1.50000
01:00:00:100:0 out            ?
";
    assert_eq!(String::from_utf8(writer.finish().unwrap()).unwrap(), expected);
}

#[test]
fn the_log_has_every_output_and_the_inputs_that_it_causes() {
    let mut case = case();
    case.until = 100.0;
    let model = case.load().unwrap();
    let mut writer = LogWriter::new(&model, &case.events, Vec::new());
    case.run(2).unwrap().rows.iter().for_each(|row| writer.write(row).unwrap());
    let expected = "\
0 / L / Y / 00:00:00:000:0 / s(0,0)(03) / out /      0.00000 / s(02)
0 / L / X / 00:00:00:000:0 / s(02) / neighborchange /      0.00000 / s(0,0)(03)
0 / L / Y / 00:00:00:000:0 / top(01) / out /      0.00000 / Root(00)
0 / L / Y / 00:00:00:000:0 / s(0,1)(04) / out /      0.00000 / s(02)
0 / L / X / 00:00:00:000:0 / s(02) / neighborchange /      0.00000 / s(0,0)(03)
0 / L / X / 00:00:00:000:0 / s(02) / neighborchange /      0.00000 / s(0,1)(04)
0 / L / X / 00:01:01:000:0 / Root(00) / in /     -1.50000 / top(01)
0 / L / X / 00:01:01:000:0 / s(02) / in /     -1.50000 / s(0,0)(03)
0 / L / Y / 00:01:01:100:0 / s(0,0)(03) / out /     -1.50000 / s(02)
0 / L / X / 00:01:01:100:0 / s(02) / neighborchange /     -1.50000 / s(0,0)(03)
0 / L / Y / 00:01:01:100:0 / top(01) / out /     -1.50000 / Root(00)
";
    assert_eq!(String::from_utf8(writer.finish().unwrap()).unwrap(), expected);
}
