//! Every split gives the rows of the whole model, and only boundaries cause traffic.

use devsbridge_cdpp::Split;
use devsbridge_sdk::{Engine, Grid};

use crate::fixture::{BUSY, Case, assert_starts};

const GRID: &str = r#"<?xml version="1.0"?>
<Grid>
  <MACHINES>
    <MACHINE><MACHINE_RANK>0</MACHINE_RANK><MACHINE_URI>http://a.example/?x&amp;y</MACHINE_URI></MACHINE>
    <MACHINE><MACHINE_RANK>1</MACHINE_RANK><MACHINE_URI>http://b.example</MACHINE_URI></MACHINE>
  </MACHINES>
  <MODEL_PARTITIONS>
    <PARTITION machine="1"><MODEL>Gen</MODEL><MODEL>cpu</MODEL><ZONE>heat(0,0)..(4,1)</ZONE></PARTITION>
    <PARTITION machine="0"><MODEL>queue</MODEL><MODEL>meter</MODEL><ZONE>heat(0,2) .. (4,3)</ZONE></PARTITION>
    <PARTITION machine="0"><ZONE>dust(0,0,0)..(1,2,0)</ZONE></PARTITION>
    <PARTITION machine="1"><ZONE>dust(0,0,1)..(1,2,1)</ZONE></PARTITION>
  </MODEL_PARTITIONS>
</Grid>"#;

fn busy() -> Case {
    let mut case = Case::new(BUSY);
    case.until = 1.5;
    case
}

#[test]
fn bands_give_the_rows_of_the_whole() {
    let mut case = busy();
    for (seed, resolution) in [(0, None), (1, None), (2, Grid::with_step(0.004)), (3, Grid::with_step(1.0 / 300.0))] {
        (case.setup.seed, case.setup.resolution) = (seed, resolution);
        let whole = case.run(1).unwrap();
        assert!(whole.rows.len() > 500 && whole.outputs.len() > 20 && whole.crossings.is_empty());
        for partitions in [2, 3, 7, 36] {
            let split = case.run(partitions).unwrap();
            assert!(split.rows == whole.rows && split.outputs == whole.outputs, "seed {seed}, {partitions} partitions");
        }
    }
}

#[test]
fn without_trace_only_the_rows_of_top_are_left() {
    let mut case = busy();
    let mut rows = case.run(1).unwrap().rows;
    rows.retain(|row| row.model == "top");
    case.setup.trace = false;
    assert_eq!(case.run(3).unwrap().rows, rows);
}

#[test]
fn each_form_of_grid_file_gives_the_rows_of_the_whole() {
    let servers = r#"<ConfigFramework><DCDpp><Servers>
        <Server IP="a" PORT="8080"><Zone>dust(0,0,0)..(1,2,1)</Zone><MODEL>line</MODEL></Server>
        <Server IP="idle"/>
        <Server IP="b"><MODEL>gen</MODEL><MODEL>heat</MODEL></Server>
        </Servers></DCDpp></ConfigFramework>"#;
    let plain = "0 : dust heat(0,0)\n  heat(0,1)..(0,3)\n1 : gen line\n1 : heat(1,0)..(4,3)\n";
    let whole = busy().run(1).unwrap().rows;
    for (grid, machines) in [
        (GRID, [Some("http://a.example/?x&y"), Some("http://b.example")]),
        (servers, [Some("a:8080"), Some("b")]),
        (plain, [None, None]),
    ] {
        let case = busy().file("grid", grid);
        let split = Split::from_grid(&case.load().unwrap(), &case.path("grid"), None).unwrap();
        assert_eq!((split.partitions(), [split.machine(0), split.machine(1)]), (2, machines));
        assert!(case.run_split(|_| Ok(split.clone())).unwrap().rows == whole);
    }
}

#[test]
fn faults_in_a_grid_file_name_their_line() {
    for (old, new, expected) in [
        ("(4,1)", "(3,1)", "g.xml:7: no partition holds heat(4,0) and 1 more"),
        ("<MODEL>cpu</MODEL>", "", "g.xml:7: no partition holds cpu"),
        ("(4,1)", "(4,2)", "g.xml:8: heat(0,2) is already placed, by `heat(0,2)..(4,3)` at g.xml:9"),
        ("(4,1)", "(5,1)", "g.xml:8: there is no cell (5,1)"),
        (">queue<", ">qeueu<", "g.xml:9: there is no model named `qeueu`; did you mean `queue`?"),
        ("\"1\"><ZONE>", "\"2\"><ZONE>", "g.xml:11: no `MACHINE` has the rank 2"),
        ("</MACHINES>", "</MACHINE>", "g.xml:6: ill-formed document"),
        ("</Grid>", "", "g.xml:2: `grid` is never closed"),
    ] {
        let case = busy().file("g.xml", GRID.replace(old, new));
        assert_starts(
            &case.run_split(|model| Split::from_grid(model, &case.path("g.xml"), None)).unwrap_err(),
            expected,
        );
    }
}

#[test]
fn there_are_never_more_partitions_than_cells_and_atomic_models() {
    let model = busy().load().unwrap();
    assert_eq!([0, 1, 36, usize::MAX].map(|wanted| Split::bands(&model, wanted).partitions()), [1, 1, 36, 36]);
}

#[test]
fn only_the_boundary_crosses_in_one_batch_for_each_tag() {
    let mut case = Case::cell("neighbors : s(-1,0)", "rule : { (0,0) + 1 } 1000 { t }").edit("(1,1)", "(20,10)");
    case.until = 2.0;
    let sizes: Vec<_> = case.run(2).unwrap().crossings.iter().map(|(tag, batch)| (tag.time, batch.size())).collect();
    // A count, then four bytes for each of the ten cells in the last row of the upper band.
    assert_eq!(sizes, [(0.0, 41), (1.0, 41), (2.0, 41)]);
}

#[test]
fn lookahead_is_just_under_the_least_delay_that_can_lead_to_an_output() {
    let millis = |case: Case| (case.partition(0, 1).interface().lookahead * 1e5).round() / 100.0;
    let catch_all = "rule : 1 { if(time > 5, 80, 2 * 30.4) } { (0,0) = 0 } rule : {(0,0)} 0 { t }";
    assert_eq!(millis(Case::cell("", catch_all)), 59.99);
    assert_eq!(millis(Case::cell("", catch_all).edit("transport", "inertial")), 0.0);
    assert_eq!(millis(Case::cell("", "rule : 1 500 { t }")), 99.99);
    assert_eq!(millis(Case::cell("", "rule : 1 { (0,0) + 500 } { t }")), 0.0);
    assert_eq!(millis(Case::cell("", "rule : { send(x, 1) } 500 { t }")), 0.0);
    assert_eq!(millis(Case::cell("portInTransition : in@s(0,0) p [p] rule : 1 3 { t }", "rule : 1 500 { t }")), 2.99);
}
