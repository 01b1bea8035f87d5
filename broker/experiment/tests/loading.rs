//! Files of every kind, loaded as a program would.

use std::fs;

use devsbridge_experiment::{ExperimentFile, Form, InputError, LoadOptions, Plan, Source, events, parse_override};

const DOMAIN: &str = "[domains.a]\nengine = 'python'\n";
const CDPP: &str = "[domains.a]\nengine = 'cdpp'\nmodel = 'a.ma'\n";

fn load(text: impl AsRef<[u8]>, warnings: &mut Vec<String>) -> Result<Plan, InputError> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("e.toml");
    fs::write(&path, text).unwrap();
    Plan::load(path, &LoadOptions::default(), &mut |warning| warnings.push(warning))
}

#[test]
fn a_wrong_value_is_refused_with_its_key_and_its_location() {
    let at_top = |line: &str| format!("{line}\n{DOMAIN}");
    let cases = [
        (at_top("seed = 'one'"), "'one'", "`seed` needs a whole number here, not this string"),
        (at_top("max_microsteps = 4294967296"), "4294967296", "4294967296 is out of range for `max_microsteps`"),
        (
            at_top("seed = 18446744073709551616"),
            "18446744073709551616",
            "18446744073709551616 is out of range for `seed`",
        ),
        (at_top("trace = 1"), "1", "`trace` needs true or false here, not this integer"),
        (
            at_top("until = true"),
            "true",
            "`until` needs seconds, or a time in quotes such as \"1m30s\" here, not this boolean",
        ),
        (at_top("step_timeout = -2.5"), "-2.5", "`-2.5` is not a time: it must be 0 or more"),
        (at_top("files = ['a', 2]"), "2", "`files` needs a string in quotes here, not this integer"),
        (at_top("links = [3]"), "3", "`links` needs a string in quotes here, not this integer"),
        (at_top("inputs = 'x'"), "'x'", "`inputs` needs a list in [brackets] here, not this string"),
        (at_top("inputs = { x = 'intt' }"), "'intt'", "unknown type `intt`; did you mean `int`?"),
        (at_top("scheme = 'lockstop'"), "'lockstop'", "unknown scheme `lockstop`; did you mean `lockstep`?"),
        (at_top("sed = 1"), "sed", "unknown key `sed`; did you mean `seed`?"),
        ("domains = { a = 1 }".to_owned(), "1", "`a` needs a table here, not this integer"),
        (format!("{DOMAIN}params = 1"), "1", "`params` needs a table here, not this integer"),
        (
            format!("{DOMAIN}params.x = [1, inf]"),
            "inf",
            "a list or table goes to the model as JSON, which has no inf or nan",
        ),
        (format!("{DOMAIN}grid = 'g'"), "grid", "`grid` is for a domain with `engine = \"cdpp\"`"),
        (format!("{CDPP}partitions = 0"), "0", "a model can have from 1 to 1,024 partitions"),
        (format!("{CDPP}params.quantum = 'q'"), "'q'", "`quantum` needs a number here, not this string"),
    ];
    for (text, culprit, message) in cases {
        let fault = load(&text, &mut Vec::new()).err().unwrap().faults.remove(0);
        assert_eq!((fault.location.unwrap().excerpt()[1], fault.message.as_str()), (culprit, message), "{text}");
    }
}

#[test]
fn a_warning_reaches_the_caller_even_if_an_error_follows() {
    let mut warnings = Vec::new();
    let error = load(b"# caf\xe9\nuntil = ", &mut warnings).err().unwrap();
    assert_eq!(error.faults[0].location.as_ref().unwrap().line(), 2);
    assert!(warnings[0].ends_with("e.toml:1: the file is not UTF-8, so it is read as Windows-1252"));
}

#[test]
fn every_key_of_a_run_and_a_domain_is_written_as_it_was_read() {
    let text = r#"until = 90
resolution = 0.5
scheme = "lockstep"
optimism = 3
seed = 7
trace = true
keep_open = true
max_microsteps = 9
join_timeout = "0s"
step_timeout = "2s"
reconnect_timeout = "3s"
snapshot_interval = "4s"
events = "in.ev"
inputs = ["x"]
links = ["x -> a.in"]

[domains.a]
engine = "python"
model = "m.py:A"
lookahead = 1
preview = false
scheme = "optimistic"
restarts = 2
process = "shared"

[domains.a.inputs]
in = "int"
also = "any"

[domains.a.params]
rate = 1.5
"#;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("e.toml");
    fs::write(&path, text).unwrap();
    let file = ExperimentFile::open(&path, &mut drop).unwrap();
    assert_eq!(file.convert(Some(Form::Toml), &mut drop).unwrap(), text);
}

#[test]
fn overrides_reach_nested_domains_and_the_keys_of_the_run() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("e.toml");
    fs::write(&path, "until = 5\nseed = 2\n[domains.site.domains.a]\nengine = 'fmi'\nparams.kept = 1").unwrap();
    let mut options = LoadOptions::default();
    for text in ["until=1m", "site.a.body.mass=2.5", "site.a.list=[1, 'x']", "site.a.text=1 # 2", "site.a.digits='7'"] {
        options.overrides.push(parse_override(text).unwrap());
    }
    let plan = Plan::load(&path, &options, &mut drop).unwrap();
    assert_eq!((plan.experiment.until, plan.experiment.seed), (Some(60.0), 2));
    let structure = plan.check().unwrap();
    let params: Vec<_> = structure.domains()[0].spec.params.iter().map(|(name, it)| format!("{name} {it}")).collect();
    assert_eq!(params, ["body.mass 2.5", "digits \"7\"", "kept 1", "list [1,\"x\"]", "text \"1 # 2\""]);
}

fn parse_events(text: &str) -> Result<Vec<String>, String> {
    let events =
        events::parse(&Source::new("in.ev".into(), text.into()), &mut drop).map_err(|error| error.to_string())?;
    Ok(events.into_iter().map(|it| format!("{:?} {} {}", it.time.unwrap(), it.port, it.value.unwrap())).collect())
}

#[test]
fn events_have_every_kind_of_value() {
    let text = "# jobs\n00:00:01:500 in .5\n2s\tcpu.in {\"id\": [1, 2]} # late\n3 in \"a # b\" 4 in ? 5 in +7";
    let expected = ["1.5 in 0.5", "2.0 cpu.in {\"id\":[1,2]}", "3.0 in \"a # b\"", "4.0 in null", "5.0 in 7"];
    assert_eq!(parse_events(text).unwrap(), expected);
}

#[test]
fn events_have_the_tuples_and_comments_of_cdpp() {
    let events = parse_events("% news\n1 in [2, ?,.5] % late\n2 in [+1]");
    assert_eq!(events.unwrap(), ["1.0 in [2,null,0.5]", "2.0 in [1]"]);
}

#[test]
fn a_faulty_event_is_refused_with_its_line() {
    for (text, start) in [
        ("1 in 1\n2 in\n", "in.ev:2: an event is `time port value`, and this one ends early"),
        ("1 in 1\n\n2 in 1,5", "in.ev:3: `1,5` is not a value"),
        (
            "1 in 9223372036854775809",
            "in.ev:1: `9223372036854775809` is not a value; write a number (a whole one has 64",
        ),
        ("0:1 in 1", "in.ev:1: `0:1` is not a time"),
        ("1 in {oops}", "in.ev:1: the value is not valid JSON"),
        ("1 in [1,x]", "in.ev:1: the value is not valid JSON"),
    ] {
        assert!(parse_events(text).unwrap_err().starts_with(start), "{text}");
    }
}
