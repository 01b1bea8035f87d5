//! Models in a temporary folder, and short ways to run them.

use std::fs;
use std::path::PathBuf;

use devsbridge_cdpp::{Deployment, Diagnostic, Model, Options, Partition, Split, plan};
use devsbridge_sdk::proto::component::Kind;
use devsbridge_sdk::proto::{Event, InputEvent};
use devsbridge_sdk::{Params, Setup, Value};
use tempfile::TempDir;

use crate::lockstep::{self, Outcome};

/// One transport cell, `s(0,0)`, fed by `in`, whose value leaves by `out`. Its lines are 1 to 17.
pub(crate) const CELL: &str = "[top]
components : s
in : in
out : out
link : in in@s  out@s out
[s]
type : cell
dim : (1,1)
delay : transport
defaultDelayTime : 100
border : nowrapped
neighbors : s(0,0) s(0,1)
initialValue : 0
localTransition : r
in : in
out : out
link : in in@s(0,0)  out@s(0,0) out
";

/// Random delays, zero delays, `send`, variables, a neighbour port, zones, two spaces and every atomic model.
pub(crate) const BUSY: &str = "[top]
components : gen@Generator heat line dust
out : out rate
link : out@gen in@heat  out@gen in@line  hot@heat out  out@line out  rate@line rate  hot@heat in@dust
[gen]
distribution : exponential
mean : 0.2
[line]
components : queue@Queue cpu@CPU meter@Transducer
in : in
out : out rate
link : in in@queue  in arrived@meter  out@queue in@cpu  out@cpu done@queue  out@cpu solved@meter
link : out@cpu out  throughput@meter rate
[queue]
preparation : 0:0:0:0
[cpu]
distribution : normal
mean : 0.1
deviation : 0.05
[meter]
frecuence : 0:0:0:500
[heat]
type : cell
dim : (5,4)
delay : inertial
defaultDelayTime : 7
border : wrapped
neighbors : h(0,0) h(-1,0) h(0,1) h(2,-1)
neighborPorts : age
stateVariables : n
stateValues : 0
initialValue : 1
initialRowValue : 2 0905
localTransition : mix
zone : tell { (4,3) (0,0) }
in : in
out : hot
link : in in@heat(2,2)  hot@heat(4,3) hot  hot@heat(0,0) hot
[mix]
rule : { ~out := round(((-1,0) + (0,1) + (2,-1)) / 3) + randint(2) - 1; ~age := $n + (0,1)~age / 2; }
       { $n := $n + 1; } { 10 * randint(8) } { t }
[tell]
rule : { (0,1) + send(hot, (-1,0)) } 30 { t }
[dust]
type : cell
dim : (2,3,2)
delay : transport
defaultDelayTime : 0
border : nowrapped
neighbors : d(0,0,0) d(0,0,1) d(-1,0,0) d(0,-1,0)
initialValue : 0
localTransition : drift
in : in
link : in in@dust(0,0,1)
[drift]
rule : { [(-1,0,0)!0, undefcount] } 20 { (-1,0,0) != ? }
rule : { ifu((0,0,1) > 0, (0,0,1), 0, (0,-1,0)) } 10 { t }
";

pub(crate) struct Case {
    folder: TempDir,
    pub(crate) options: Options,
    pub(crate) setup: Setup,
    pub(crate) events: Vec<InputEvent>,
    pub(crate) until: f64,
}

impl Case {
    pub(crate) fn new(model: impl AsRef<[u8]>) -> Self {
        let (folder, setup) = (TempDir::new().unwrap(), Setup { trace: true, ..Setup::default() });
        Self { folder, options: Options::default(), setup, events: Vec::new(), until: 10.0 }.file("m.ma", model)
    }

    /// `CELL` with more keys, and then the rules of `[r]`.
    pub(crate) fn cell(keys: &str, rules: &str) -> Self {
        Self::new(format!("{CELL}{keys}\n[r]\n{rules}\n"))
    }

    pub(crate) fn file(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
        self
    }

    pub(crate) fn edit(self, old: &str, new: &str) -> Self {
        let text = fs::read_to_string(self.path("m.ma")).unwrap();
        assert!(text.contains(old), "{old}");
        self.file("m.ma", text.replace(old, new))
    }

    pub(crate) fn input(mut self, millis: u32, port: &str, value: impl Into<Value>) -> Self {
        let time = Some(f64::from(millis) / 1000.0);
        self.events.push(InputEvent { time, port: port.to_owned(), value: Some(value.into()), microstep: 0 });
        self
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn load(&self) -> Result<Model, Diagnostic> {
        Model::load(&self.path("m.ma"), None, self.options)
    }

    pub(crate) fn deployment(&self) -> Deployment {
        Deployment::new(self.path("m.ma").to_str().unwrap())
    }

    pub(crate) fn run_split(&self, split: impl Fn(&Model) -> Result<Split, Diagnostic>) -> Result<Outcome, String> {
        let planned = self.load().and_then(|model| Ok(plan(&model, &split(&model)?, &self.deployment())?.0));
        let planned = planned.map_err(|error| self.relative(error))?;
        lockstep::run(&planned, &self.setup, &self.events, self.until, &|setup, params| {
            Ok(Box::new(Partition::load(setup, params, None)?))
        })
        .map_err(|error| self.relative(error))
    }

    pub(crate) fn run(&self, partitions: usize) -> Result<Outcome, String> {
        self.run_split(|model| Ok(Split::bands(model, partitions)))
    }

    pub(crate) fn partition(&self, index: usize, of: usize) -> Partition {
        let model = self.load().unwrap();
        let (mut planned, _) = plan(&model, &Split::bands(&model, of), &self.deployment()).unwrap();
        let Some(Kind::Domain(domain)) = planned.components.remove(index).kind else { panic!("a plan is flat") };
        let setup = Setup { domain: Some(domain), ..self.setup.clone() };
        Partition::load(&setup, &mut Params::new(&setup), None).unwrap()
    }

    /// What one port emits, as `value@milliseconds`.
    pub(crate) fn emitted(&self, model: &str, port: &str) -> String {
        show(self.run(1).unwrap().rows.iter().filter(|row| row.model == model && row.port == port))
    }

    /// The values of all cells at time 0.
    pub(crate) fn initial(mut self) -> String {
        self.until = 0.0;
        let rows = self.run(1).unwrap().rows;
        show(rows.iter().filter(|row| row.model != "top" && row.port == "out")).replace("@0", "")
    }

    pub(crate) fn error(&self) -> String {
        self.run(1).unwrap_err()
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        self.load().unwrap().warnings().iter().map(|warning| self.relative(warning)).collect()
    }

    pub(crate) fn relative(&self, message: impl ToString) -> String {
        message.to_string().replace(self.path("").to_str().unwrap(), "")
    }
}

pub(crate) fn show<'a>(rows: impl IntoIterator<Item = &'a Event>) -> String {
    let one = |row: &Event| {
        let value = row.value.clone().unwrap();
        let value = value.as_double().map_or(value.to_string().replace("null", "?"), |number| number.to_string());
        format!("{value}@{}", (row.tag.unwrap().time * 1e10).round() / 1e7)
    };
    rows.into_iter().map(one).collect::<Vec<_>>().join(" ")
}

#[track_caller]
pub(crate) fn assert_starts(message: &str, start: &str) {
    assert!(message.starts_with(start), "expected `{start}`...\n   found `{message}`");
}
