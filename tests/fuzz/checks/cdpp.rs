//! A CD++ model is refused at a place, or runs the same however it is split. Rules read back as they are printed.

use std::fs;

use devsbridge_cdpp::{Budget, Deployment, Model, Options, Partition, Split, plan};
use devsbridge_sdk::Setup;
use devsbridge_sdk::proto::InputEvent;
use tempfile::TempDir;

use crate::lockstep;

const STEPS: usize = 8;
/// A larger model is loaded and not run, to keep the inputs coming.
const MOST_CELLS: usize = 150;

const SPACE: &str = "[top]
components : s
[s]
type : cell
dim : (2,2)
delay : transport
defaultDelayTime : 1
border : nowrapped
neighbors : s(0,0) s(0,1) s(-1,0)
neighborPorts : p
stateVariables : v
stateValues : 2
initialValue : 1
initialRowValue : 0 ?7
localTransition : r
";

/// The input is the `.ma` file. A form feed starts another file, with its name on the first line; `parts` is the
/// partition file. Returns whether the model ran.
pub(crate) fn model(input: &[u8]) -> bool {
    let mut files = input.split(|&byte| byte == b'\x0c');
    let folder = Folder::with_model(files.next().unwrap());
    for file in files {
        let name = file.split(|&byte| byte == b'\n').next().unwrap();
        let is_plain = name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(byte));
        if is_plain && (3..40).contains(&name.len()) {
            folder.write(str::from_utf8(name).unwrap(), file.get(name.len() + 1..).unwrap_or_default());
        }
    }
    let Ok(model) = folder.load() else { return false };
    let listed = Split::from_partition_file(&model, &folder.0.path().join("parts"));
    if Split::bands(&model, MOST_CELLS).partitions() == MOST_CELLS {
        return false;
    }
    let whole = folder.run(&model, &Split::bands(&model, 1));
    assert_eq!(whole, folder.run(&model, &listed.unwrap_or_else(|_| Split::bands(&model, 2))));
    whole.is_some()
}

/// The input is the rules of a small space. Returns whether they ran.
pub(crate) fn rules(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input).to_lowercase();
    if text.contains("[s]") || text.contains("[top]") {
        return false;
    }
    let folder = Folder::with_model(format!("{SPACE}[r]\n{text}\n").as_bytes());
    let Ok(written) = folder.load() else { return false };
    let (rows, listing) = (folder.run(&written, &Split::bands(&written, 1)), written.rules());
    folder.write("m.ma", format!("{SPACE}{listing}").as_bytes());
    match folder.load() {
        Ok(printed) => {
            assert_eq!(printed.rules(), listing);
            assert_eq!(folder.run(&printed, &Split::bands(&printed, 1)), rows, "{listing}");
        }
        // The listing has more brackets than its source.
        Err(message) => assert!(message.contains("nests more than"), "{message}\n{listing}"),
    }
    rows.is_some()
}

/// Nothing outside it is read, whatever a model names.
struct Folder(TempDir);

impl Folder {
    fn with_model(text: &[u8]) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("m.ma", text);
        folder
    }

    fn write(&self, name: &str, content: &[u8]) {
        fs::write(self.0.path().join(name), content).unwrap();
    }

    fn load(&self) -> Result<Model, String> {
        // Within a small budget, any input that takes long has found a way around it.
        Model::load_within(
            Budget::one_part_in(1000),
            &self.0.path().join("m.ma"),
            Some(self.0.path()),
            Options::default(),
        )
        .map_err(|error| {
            assert!(error.place().is_some(), "{error}");
            error.to_string()
        })
    }

    /// The rows of the first steps, unless the model fails in them.
    fn run(&self, model: &Model, split: &Split) -> Option<String> {
        let (planned, _) = plan(model, split, &Deployment::new(self.0.path().join("m.ma").to_str().unwrap())).ok()?;
        let event = |port: &str| InputEvent { time: Some(0.0), port: port.into(), value: Some(3.into()), microstep: 0 };
        let events: Vec<_> = planned.inputs.iter().map(|port| event(&port.name)).collect();
        let setup = Setup { trace: true, ..Setup::default() };
        let outcome = lockstep::run_steps(&planned, &setup, &events, f64::MAX, STEPS, &|setup, params| {
            Ok(Box::new(Partition::load(setup, params, Some(self.0.path()))?))
        });
        Some(format!("{:?}", outcome.ok()?.rows))
    }
}
